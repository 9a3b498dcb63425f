import errno
import json
import os
import subprocess
import sys
import tracemalloc
from dataclasses import fields
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from image_cohort import SHAPE, assert_holds, masks, moved, nifti, problems, save, unpack, write
from waldmap.base.errors import InputError
from waldmap.base.status import Status
from waldmap.cohort.images.scan import LoadedSource
from waldmap.cohort.images.sources import ImageSource
from waldmap.cohort.patterns.lesions import FILES, Lesions
from waldmap.cohort.patterns.reading import read_lesions

TRUTH = masks()
INSIDE = ~masks(1, seed=3)[0]
LABELS = np.random.default_rng(4).choice([0, 3, 3, 3, 40, 70000], SHAPE).astype(np.int32)


def loaded(truth):
    return [LoadedSource(f"s{i}", nifti(mask)) for i, mask in enumerate(truth)]


def test_status_and_totals_match_a_dense_count():
    truth = TRUTH.copy()
    truth[:, :, 2, 2] = True
    lesions = read_lesions(loaded(truth), mask=nifti(INSIDE), atlas=nifti(LABELS), min_lesions=2)
    assert_holds(lesions, truth, INSIDE, 2)
    counts = truth.sum(axis=0)
    expected = np.select(
        [counts == 0, ~INSIDE, counts == 6, counts < 2],
        [Status.NO_LESION, Status.OUTSIDE_MASK, Status.ALWAYS_LESIONED, Status.TOO_FEW_LESIONS],
        Status.FITTED,
    )
    assert len(np.unique(expected)) == 5
    np.testing.assert_array_equal(lesions.status, expected)
    np.testing.assert_array_equal(lesions.outside_mask_voxels, truth[:, ~INSIDE].sum(axis=1))
    regions = [label == LABELS for label in (3, 40, 70000)]
    assert lesions.region_voxels.tolist() == [[m[r].sum() for r in regions] for m in truth]
    assert lesions.region_sizes.tolist() == [region.sum() for region in regions]


def test_the_result_does_not_depend_on_the_number_of_threads(tmp_path):
    truth = masks(150)
    truth[70] = False
    sources = write(tmp_path, truth)
    one, many = (read_lesions(sources, n_jobs=jobs, atlas=nifti(LABELS)) for jobs in (1, 3))
    assert_holds(many, truth)
    for name, lesions in {"one": one, "many": many}.items():
        lesions.save(tmp_path / name)
    for file in FILES:
        assert (tmp_path / "one" / file).read_bytes() == (tmp_path / "many" / file).read_bytes()


def test_all_problems_are_listed_together_in_bounded_groups(tmp_path):
    images = [*masks(30) * np.random.default_rng(0).random(SHAPE), nifti(TRUTH[0], moved(scale=2))]
    sources = [*write(tmp_path, images), ImageSource("gone", str(tmp_path / "gone.nii"))]
    Path(sources[0].path).write_bytes(Path(sources[0].path).read_bytes()[:-20])
    found = problems(
        sources,
        mask=nifti(np.zeros(SHAPE)),
        background=tmp_path / "absent.nii",
        atlas=nifti(LABELS / 7),
        atlas_labels=tmp_path / "absent.txt",
    )
    causes = [
        "not found (2 images)",
        "another grid",
        "`mask` is empty",
        "not a label image",
        "Truncated",
        "not binary (29 images)",
        "absent.txt",
    ]
    assert len(found) == len(causes)
    assert [sum(cause in problem for problem in found) for cause in causes] == [1] * len(causes)
    assert "and 19 more" in "".join(found)


@pytest.mark.parametrize(
    ("truth", "settings", "cause"),
    [
        (TRUTH, {"min_lesions": 7}, f"`min_lesions: 7` leaves no voxel.* is {TRUTH.sum(0).max()}"),
        (TRUTH, {"mask": nifti(~TRUTH.any(axis=0))}, "`mask` leaves no voxel"),
        (TRUTH, {"threshold": 1}, "no subject has a lesion"),
        (TRUTH[[0, 0]], {}, "wherever one subject has a lesion, all have"),
        (TRUTH[:0], {}, "no lesion image"),
        (TRUTH, {"atlas_labels": "labels.txt"}, "without an `atlas`"),
    ],
)
def test_settings_that_leave_nothing_to_do_are_explained(truth, settings, cause):
    with pytest.raises(InputError, match=cause):
        read_lesions(loaded(truth), **settings)


@pytest.mark.parametrize("atlas", [None, nifti(LABELS, None)])
def test_saving_and_loading_loses_nothing(atlas, tmp_path):
    lesions = read_lesions(write(tmp_path, TRUTH), atlas=atlas)
    lesions.save(folder := tmp_path / "work")
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES)
    index = json.loads((folder / "lesions.json").read_text())
    sizes = [*(index[key] for key in ("subjects", "patterns", "voxels")), index["grid"]["shape"]]
    assert sizes == [6, len(lesions.bits), len(lesions.voxels), list(SHAPE)]
    back = Lesions.load(folder)
    assert isinstance(back.bits, np.memmap)
    for name in {field.name for field in fields(Lesions)} - {"atlas"}:
        np.testing.assert_equal(getattr(back, name), getattr(lesions, name))
    np.testing.assert_equal(back.atlas and vars(back.atlas)["volume"], atlas and LABELS)
    assert (back.atlas and back.atlas.names) == (lesions.atlas and lesions.atlas.names)


def test_a_failed_save_leaves_nothing_that_loads(tmp_path, monkeypatch):
    read_lesions(loaded(TRUTH)).save(tmp_path)

    def full_disk(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        read_lesions(loaded(TRUTH[:3])).save(tmp_path)
    with pytest.raises(InputError, match="missing or damaged"):
        Lesions.load(tmp_path)


def test_the_checksums_cover_overlays_and_labels(tmp_path):
    (labels := tmp_path / "labels.txt").write_text("3 a\n40 b\n70000 c\n")
    keys = ("mask", "background", "atlas")
    files = {key: save(nifti(LABELS), tmp_path / f"{key}.nii") for key in keys}
    lesions = read_lesions(loaded(TRUTH), atlas_labels=labels, **files)
    assert set(lesions.checksums) == {*files.values(), str(labels)}


def test_memory_stays_far_below_a_byte_per_subject_and_voxel():
    volume = np.zeros((48, 48, 48), np.uint8)
    volume[10:30, 10:30, 10:30] = 1
    images = [nifti(np.roll(volume, shift, (0, 1, 2))) for shift in range(10)]
    sources = [LoadedSource(str(i), images[i % 10]) for i in range(1000)]
    tracemalloc.start()
    counts = read_lesions(sources).counts
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert counts.sum() == 1000 * volume.sum()
    assert peak < 1000 * volume.size / 10


def test_reading_images_does_not_load_pandas():
    code = "import sys, waldmap.cohort.patterns.reading; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_papers_cohort(shared_data):
    folder = shared_data / "ms50" / "images"
    paths = sorted(folder.glob("binLesionData_*"))
    lesions = read_lesions(
        [ImageSource(path.name, str(path)) for path in paths],
        mask=folder / "mask.nii.gz",
        background=folder / "avg152T1_white.nii.gz",
    )
    assert (len(lesions.voxels), len(lesions.bits), len(lesions.warnings)) == (23392, 4303, 1)
    assert_holds(lesions, np.array([np.asarray(nib.load(path).dataobj) > 0 for path in paths]))
    reference = pd.read_csv(shared_data / "reference/ms50_brglm2.csv.gz", dtype={"pattern": str})
    found = {"".join(map(str, row.astype(int))) for row in unpack(lesions.bits, 50)}
    assert found == set(reference["pattern"])
