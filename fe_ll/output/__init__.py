"""Tables, snapshots, checkpoints and pictures."""
