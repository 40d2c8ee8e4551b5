"""Radiation between grey, diffuse and opaque surfaces: the ray caster, and the exchange that its rays give."""
