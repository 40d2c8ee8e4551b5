"""Simplex meshes: their topology, frames and distribution over the ranks."""
