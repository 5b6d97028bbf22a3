"""What electrons and X-rays see of a state."""
