"""What was run, on what, with which versions."""

import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from waldmap import __version__
from waldmap.output.names import FORMAT_VERSION

_PACKAGES = (
    "dask formulaic matplotlib nibabel nilearn numba numpy pandas scipy snakemake tfce".split()  # noqa: SIM905
)


def complete_summary(
    analysis: Mapping[str, Any], config: Mapping[str, Any], inputs: Mapping[str, str]
) -> dict[str, Any]:
    """The content of summary.json, from what the analysis found."""
    versions = {"waldmap": __version__, "python": platform.python_version()}
    return {
        "format_version": FORMAT_VERSION,
        **{key: value for key, value in analysis.items() if key != "inputs"},
        "config": dict(config),
        "versions": versions | {package: version(package) for package in _PACKAGES},
        "inputs": {_portable(path): sha for path, sha in {**inputs, **analysis["inputs"]}.items()},
    }


def _portable(path: str) -> str:
    """Results get shared, and the folders above the working directory mean nothing elsewhere."""
    return path.removeprefix(os.path.join(Path.cwd(), ""))  # noqa: PTH118


def dataset_description(config: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "Name": f"waldmap: lesion probability by {config['formula']}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [
            {
                "Name": "waldmap",
                "Version": __version__,
                "Description": f"Voxel-wise {config['link']} GLM, estimator {config['estimator']}",
            }
        ],
    }
