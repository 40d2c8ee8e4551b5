"""High-order multi-scale heat conduction and radiation in composites."""
