"""The stray field of a body in open space."""
