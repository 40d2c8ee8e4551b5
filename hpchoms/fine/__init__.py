"""Meshes that resolve every cell."""
