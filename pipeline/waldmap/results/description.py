"""dataset_description.json: which program made the folder, which is no BIDS data set."""

from waldmap.base.version import __version__
from waldmap.config.settings import Settings


def dataset_description(settings: Settings) -> dict[str, object]:
    model = f"Voxel-wise {settings.link} GLM, estimator {settings.estimator}"
    return {
        "Name": f"waldmap: lesion probability by {settings.formula}",
        "GeneratedBy": [{"Name": "waldmap", "Version": __version__, "Description": model}],
    }
