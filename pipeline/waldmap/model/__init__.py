"""Location-adjusted inference for one model on a table."""
