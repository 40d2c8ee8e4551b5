"""Geometry and meshing through Gmsh."""
