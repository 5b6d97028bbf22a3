"""The parameters of a material, and their values on the cells of a mesh."""
