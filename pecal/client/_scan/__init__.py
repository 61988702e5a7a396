"""A whole scan in a closed loop."""
