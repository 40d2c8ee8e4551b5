"""The periodic cell, from shapes, a mesh file or an image."""
