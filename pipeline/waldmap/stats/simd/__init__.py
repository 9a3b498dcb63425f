"""A number that holds several patterns at once, and arithmetic on it."""
