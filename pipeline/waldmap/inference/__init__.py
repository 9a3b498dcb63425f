"""P-values, permutation, bootstrap and clusters. Internal."""
