"""The macro mesh of the part."""
