"""What drives a magnet besides its energy: spin torques, the path of a current, and thermal noise."""
