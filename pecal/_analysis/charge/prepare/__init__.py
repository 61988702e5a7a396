"""Both runs on one axis, and where the pedestal may be."""
