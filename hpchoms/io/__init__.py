"""Stored results: parallel HDF5, XDMF, time series and checkpoints."""
