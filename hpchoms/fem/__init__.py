"""Linear finite elements: assembly, derivative recovery, point location and norms."""
