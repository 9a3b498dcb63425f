"""Voxel-wise bias-reduced GLMs and location-adjusted Wald maps for binary lesion data.

The names in ``__all__`` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from waldmap.api.arrays import ArrayResults, fit_arrays
    from waldmap.api.images import fit_images
    from waldmap.errors import InputError, InputWarning
    from waldmap.model.api import fit_model
    from waldmap.model.general import location_adjust
    from waldmap.model.proportion import proportion_interval
    from waldmap.results import Results, open_results

__version__ = "0.1.0"

__all__ = [
    "ArrayResults",
    "InputError",
    "InputWarning",
    "Results",
    "fit_arrays",
    "fit_images",
    "fit_model",
    "location_adjust",
    "open_results",
    "proportion_interval",
]

# Loaded on first use: every workflow job imports this package, and needs few of them.
_MODULE_OF = {
    "ArrayResults": "api.arrays",
    "InputError": "errors",
    "InputWarning": "errors",
    "Results": "results",
    "fit_arrays": "api.arrays",
    "fit_images": "api.images",
    "fit_model": "model.api",
    "location_adjust": "model.general",
    "open_results": "results",
    "proportion_interval": "model.proportion",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'waldmap' has no attribute '{name}'")
    return getattr(import_module(f"waldmap.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
