"""Design studies: `sweep` and `export`. They call the other commands, and read their summaries."""
