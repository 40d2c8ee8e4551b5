"""Readers of other programs' meshes, images and CAD files."""
