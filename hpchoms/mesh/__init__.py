"""Meshes of cells, parts and whole composites."""
