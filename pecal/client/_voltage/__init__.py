"""The closed loop that finds the voltage for a target gain."""
