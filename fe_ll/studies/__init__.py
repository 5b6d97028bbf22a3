"""Studies of many runs: scans over parameters, and the errors that the steps and the mesh cause."""
