"""Voxel images, opened from their headers and read a box at a time."""
