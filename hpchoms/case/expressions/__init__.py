"""Formulas in x, y, z, t and T: parsed against a whitelist, never run as code."""
