"""What all other layers use, and no physics: errors, MPI, users' expressions, text, units and progress."""
