"""From cells and a formula to the design matrix."""
