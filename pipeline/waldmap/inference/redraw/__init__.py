"""The ways to draw a tested regressor afresh, given the rest of the design."""
