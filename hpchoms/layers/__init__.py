"""Boundary layers: samples of each wall and border give the laws that the macro problem takes there."""
