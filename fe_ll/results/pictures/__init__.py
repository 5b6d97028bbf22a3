"""Pictures, drawn with Matplotlib and no screen."""
