import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import waldmap
from fabricated import HOT, RAS, SHAPE, image, store, world, write_report


@pytest.fixture(scope="session", params=["RAS", "LAS"])
def planted(request, tmp_path_factory):
    """The folder of a real analysis in which `dose` matters round HOT, on the left, alone."""
    rng = np.random.default_rng(0)
    dose = rng.normal(size=80)
    points = world(SHAPE, RAS)
    inside = (np.abs(points - (0, -10, 14)) < (36, 44, 30)).all(axis=-1)
    hot = np.linalg.norm(points - HOT, axis=-1) <= 7
    anywhere = rng.permutation(80) < 20
    in_hot = dose + rng.normal(0, 0.6, 80) > 0
    images = [
        image(np.where(hot, there, inside & elsewhere).astype(np.uint8), RAS)
        for there, elsewhere in zip(in_hot, anywhere, strict=True)
    ]
    if request.param == "LAS":
        images = [each.as_reoriented([[0, -1], [1, 1], [2, 1]]) for each in images]
    assert "".join(nib.aff2axcodes(images[0].affine)) == request.param
    # Unrelated to the lesions elsewhere, so that nothing else is coloured.
    dose[anywhere] -= dose[anywhere].mean() - dose[~anywhere].mean()
    folder = tmp_path_factory.mktemp(request.param)
    store(waldmap.fit_images(images, pd.DataFrame({"dose": dose}), "dose"), folder)
    write_report(folder)
    return folder
