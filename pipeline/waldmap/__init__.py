"""Voxel-wise bias-reduced GLMs and location-adjusted Wald maps for binary lesion data.

The names in ``__all__`` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from waldmap.base.version import __version__ as __version__

if TYPE_CHECKING:
    from waldmap.api.arrays import ArrayResults, fit_arrays
    from waldmap.api.images import fit_images
    from waldmap.base.errors import InputError, InputWarning
    from waldmap.model.api import fit_model
    from waldmap.model.general import location_adjust
    from waldmap.model.proportion import proportion_interval
    from waldmap.results.reader import Results, open_results
    from waldmap.workflow import SNAKEFILE

# Loaded on first use: every workflow job imports this package, and needs few of them.
_MODULE_OF = {
    "ArrayResults": "api.arrays",
    "InputError": "base.errors",
    "InputWarning": "base.errors",
    "Results": "results.reader",
    "SNAKEFILE": "workflow",
    "fit_arrays": "api.arrays",
    "fit_images": "api.images",
    "fit_model": "model.api",
    "location_adjust": "model.general",
    "open_results": "results.reader",
    "proportion_interval": "model.proportion",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'waldmap' has no attribute '{name}'")
    return getattr(import_module(f"waldmap.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
