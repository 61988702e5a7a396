"""The script's hardware as the closed loops drive it, and the tuning of an LED."""
