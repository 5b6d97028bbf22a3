"""A model on a mesh, and a user's state on that mesh."""
