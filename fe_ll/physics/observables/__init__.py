"""What is measured on a state: fields, columns of the table, textures and hysteresis loops."""
