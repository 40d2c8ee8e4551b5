"""Abaqus input files. meshio knows neither the heat-transfer elements nor parts and instances."""
