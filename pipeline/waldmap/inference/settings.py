"""Settings that are valid one by one but not together. Imports nothing heavy."""

import math
from collections.abc import Mapping
from typing import Any


def check_settings(config: Mapping[str, Any]) -> list[str]:
    """The problems of a config that has passed the schema and has its defaults filled in."""
    settings, estimator = config["inference"], config["estimator"]
    problems = [
        f"`inference.{key}` is not a number. Give a value between 0 and 1."
        for key in ("alpha", "cluster_p")
        if math.isnan(settings[key])  # NaN passes the schema's bounds
    ]
    if estimator == "ml":
        problems += [
            f"`inference.{key}` cannot be used with `estimator: ml`: refits with infinite "
            f"estimates have no t*. Use `estimator: mean`, or set `inference.{key}: 0`."
            for key in ("permutations", "bootstrap")
            if settings[key]
        ]
    elif settings["likelihood_root"]:
        problems.append(
            "`inference.likelihood_root` compares maximum likelihood fits, but `estimator` is "
            f"'{estimator}'. Set `estimator: ml`, or `inference.likelihood_root: false`."
        )
    if settings["bootstrap"] == 1:
        problems.append(
            "`inference.bootstrap` is 1, and one sample has no standard deviation. "
            "Give the number of samples, such as 500, or 0 for none."
        )
    return problems
