"""Predictors, the length and energy correctors, step control and minimisation, on any space."""
