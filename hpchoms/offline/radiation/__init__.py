"""Radiation across the pores of a cell: its rays, and the cell problems that know of them."""
