"""The energy as a landscape: its minima, and its curvature."""
