"""The micro field, from a stored macro solution: reconstruction, polishing, hot spot and error estimate."""
