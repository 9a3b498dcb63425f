"""Links, solver and adjustment: arrays in, arrays out. Internal."""
