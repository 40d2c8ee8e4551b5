"""A solved part as a list of regions, each a plain material or a microstructure with its library and frame."""
