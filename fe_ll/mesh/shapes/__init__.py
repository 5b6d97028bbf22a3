"""Films and solids that are built from simple shapes, with no geometry file."""
