"""The family-wise corrections by name, and what it takes to survive one."""

import math

# By the entry of `inference.corrections`. Less "log", each is also a column of the cluster table.
MAP_OF = {"peak": "logpFWE", "size": "logpSize", "mass": "logpMass", "tfce": "logpTFCE"}


def logp_cutoff(alpha: float) -> float:
    """−log₁₀ alpha, less the rounding of a float32 map: a permutation p can equal alpha."""
    return -math.log10(alpha) * (1 - 2e-7)
