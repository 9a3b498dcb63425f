"""dataset_description.json: which program made the folder."""

from waldmap.base.version import __version__
from waldmap.config.settings import Settings


def dataset_description(settings: Settings) -> dict[str, object]:
    model = f"Voxel-wise {settings.link} GLM, estimator {settings.estimator}"
    return {
        "Name": f"waldmap: lesion probability by {settings.formula}",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "waldmap", "Version": __version__, "Description": model}],
    }
