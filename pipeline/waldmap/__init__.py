"""Voxel-wise bias-reduced GLMs and location-adjusted Wald maps for binary lesion data.

The names in ``__all__`` are the public interface. Every submodule is internal.
"""

__version__ = "0.1.0"
