"""The Fourier space, and a Runge-Kutta reference that shares no stepping code with the schemes."""
