"""Tables, snapshots, checkpoints and the folder that holds them."""
