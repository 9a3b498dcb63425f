"""Pictures, from a `Results` alone."""
