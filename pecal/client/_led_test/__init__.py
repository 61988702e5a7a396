"""Bright flashes that show whether an LED misses flashes or varies."""
