"""The one nonlinear transient solver. Macro solve, DNS and polishing differ in mesh and material only."""
