"""Checks that span several tables of a case."""
