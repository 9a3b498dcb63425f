"""The names users choose from. The command line reads them, so nothing heavy is imported."""

ESTIMATORS = ("mean", "ml")

# Each family's links, the default first.
FAMILY_LINKS = {
    "binomial": ("logit", "probit", "cloglog"),
    "poisson": ("log", "identity", "sqrt"),
    "gamma": ("log", "inverse", "identity"),
    "gaussian": ("identity", "log", "inverse"),
    "beta": ("logit", "probit", "cloglog"),
}
