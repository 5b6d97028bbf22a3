"""Models, energy terms, materials and units."""
