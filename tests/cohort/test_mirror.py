"""`mirror`, against arrays that NumPy flips."""

import itertools
import warnings

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import waldmap
from image_cohort import assert_holds, moved, nifti, problems, write
from studies import CONFIG, values
from waldmap.analysis import stages
from waldmap.base.errors import InputError
from waldmap.cohort.images.scan import LoadedSource
from waldmap.cohort.in_memory import match_images
from waldmap.cohort.patterns.reading import read_lesions
from waldmap.cohort.table.reader import table_from_frame
from waldmap.config.schema import resolve

ORDERS = [
    np.column_stack([axes, signs])
    for axes in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
]
TABLE = pd.DataFrame(
    {"id": list("abcdefgh"), "age": [3, 1, 4, 1, 5, 9, 2, 6], "side": list("LR") * 4}
)
RIGHT = (TABLE["side"] == "R").to_numpy()


def centred(width):
    """RAS, with x = 0 in the middle."""
    return nib.affines.from_matvec(np.diag([2.0, 2.5, 3]), [1 - width, -4, -3])


def cohort(width=7):
    """Lesions, and the same with every other one flipped."""
    truth = np.random.default_rng(0).random((8, width, 4, 3)) < 0.3
    return truth, np.where(RIGHT[:, None, None, None], truth[:, ::-1], truth)


def images(volumes, affine=None):
    return [nifti(one, centred(len(one)) if affine is None else affine) for one in volumes]


def read(given, table=TABLE, **keys):
    settings = resolve(CONFIG | {"mirror": {"side": "R"}} | keys)
    included, sources = match_images(given, table_from_frame(table), settings)
    return stages.read(sources, included.table_rows, settings, 1, included.problems)


def loaded(volumes, affine=None, people=None):
    people = people or [None] * len(volumes)
    pairs = enumerate(zip(images(volumes, affine), people, strict=True))
    return [LoadedSource(f"s{i}", image, None, person, True) for i, (image, person) in pairs]


@pytest.mark.parametrize("width", [6, 7])
def test_mirroring_is_undone_in_every_storage_order(width):
    truth, stored = cohort(width)
    for order in ORDERS:
        given = [image.as_reoriented(order) for image in images(stored)]
        sources = [
            LoadedSource("s", one, None, None, r) for one, r in zip(given, RIGHT, strict=True)
        ]
        lesions = read_lesions(sources, mirror={"side": "R"})
        assert_holds(lesions, np.stack([nib.apply_orientation(one, order) for one in truth]))
        assert not lesions.warnings


def test_the_maps_are_the_originals_and_the_tables_say_who_was_mirrored(tmp_path):
    truth, stored = cohort()
    files = write(
        tmp_path, [one.as_reoriented(ORDERS[5 * i]) for i, one in enumerate(images(stored))]
    )
    atlas = nifti(
        np.broadcast_to(np.uint8([1, 1, 4, 3, 5, 2, 2])[:, None, None], (7, 4, 3)), centred(7)
    )
    (tmp_path / "names.txt").write_text("1,Left insula\n2,Insula_R\n3,Vermis\n4,MCAL\n5,MCAR\n")
    keys = {"atlas": atlas, "atlas_labels": tmp_path / "names.txt", "min_lesions": "20%"}
    with warnings.catch_warnings(action="ignore", category=waldmap.InputWarning):
        plain = waldmap.fit_images(images(truth), TABLE, "age", **keys)
        undone = waldmap.fit_images(
            [f.path for f in files], TABLE, "age", mirror={"side": "R"}, **keys
        )
    for stat in plain.statistics("age"):
        np.testing.assert_array_equal(
            values(undone.image("age", stat)), values(plain.image("age", stat))
        )
    assert undone.table("subjects")["mirrored"].tolist() == RIGHT.tolist()
    assert "mirrored" not in plain.table("subjects")
    assert (undone.summary["mirrored"], plain.summary["mirrored"]) == (4, None)
    assert undone.summary["min_lesions"] == 2
    assert "4 of 8 about x = 0, those whose side is R (" in undone.summary["readings"]["Mirrored"]
    assert undone.regions("age")["region"].tolist() == [
        "Left insula (right if mirrored)",
        "Insula_R (left if mirrored)",
        "Vermis",
        "MCAL (right if mirrored)",
        "MCAR (left if mirrored)",
    ]


def test_a_4d_image_with_a_dropped_row_and_a_mask_on_one_side():
    truth, stored = cohort()
    series, table = nifti(np.moveaxis(stored, 0, -1), centred(7)), TABLE.copy()
    table.loc[2, "side"] = None
    with pytest.raises(InputError, match="side: 1 cell, in row 3"):
        read(series, table)
    assert_holds(read(series, table, missing="drop"), np.delete(truth, 2, axis=0))
    inside = np.indices(truth.shape[1:])[0] < 3
    lesions = read_lesions(loaded(truth), mirror={"side": "R"}, mask=nifti(inside, centred(7)))
    assert_holds(lesions, truth[:, ::-1], inside)


def test_resampling_shifts_a_mirrored_lesion_as_it_does_the_original():
    truth, stored = cohort()
    offset = centred(6)  # every centre lies between two of the study's

    def given(volumes):
        return [
            *images(volumes[:7]),
            nifti(volumes[7, 1:] if volumes is truth else truth[7, :0:-1], offset),
        ]

    plain = read(given(truth), resample="nearest", mirror=None)
    np.testing.assert_array_equal(read(given(stored), resample="nearest").counts, plain.counts)


@pytest.mark.parametrize("side", ["left", "right"])
def test_each_lesion_is_brought_to_a_side(side):
    lines = ["1100000", "0000011", "0000000", "0001000", "1000001", "1000111", "1111001"]
    volumes = np.array([[c == "1" for c in line] for line in lines])[..., None, None]
    chosen = np.isin(range(7), [1, 5] if side == "left" else [0, 6])
    truth = np.where(chosen[:, None, None, None], volumes[:, ::-1], volumes)
    for order in ORDERS[::5]:
        sources = [
            LoadedSource(f"s{i}", v.as_reoriented(order)) for i, v in enumerate(images(volumes))
        ]
        lesions = read_lesions(sources, mirror=side)
        assert_holds(lesions, np.stack([nib.apply_orientation(one, order) for one in truth]))
        assert lesions.mirrored.tolist() == chosen.tolist()
        [warning] = lesions.warnings
        assert "on the other side in 1 of 7: s4." in warning


def test_a_person_is_mirrored_as_a_whole():
    lines = ["0100000", "1000000", "0000111", "0110000"]
    volumes = np.array([[c == "1" for c in line] for line in lines])[..., None, None]
    lesions = read_lesions(loaded(volumes, people=[0, 1, 0, 1]), mirror="left")
    assert lesions.mirrored.tolist() == [True, False, True, False]
    table = TABLE.assign(person=list("pqpqrrst"))
    [warning] = read(images(cohort()[1]), table, repeated="person").warnings
    assert "some of a person's scans" in warning


def test_a_grid_that_reaches_further_on_one_side():
    truth = cohort()[0]
    wide = np.pad(truth, [(0, 0), (0, 1), (0, 0), (0, 0)])
    lesions = read_lesions(loaded(wide, centred(7)), mirror={"side": "R"})
    assert_holds(lesions, np.pad(truth[:, ::-1], [(0, 0), (0, 1), (0, 0), (0, 0)]))
    wide[[2, 5], -1, 0, :2] = True
    [problem] = problems(loaded(wide, centred(7)), mirror={"side": "R"})
    assert "off the grid (2 images):\n  s2 (2 voxels)\n  s5 (2 voxels)" in problem
    wider = np.pad(truth, [(0, 0), (0, 9), (0, 0), (0, 0)])
    [warning] = read_lesions(loaded(wider, centred(7)), mirror={"side": "R"}).warnings
    assert "far from the middle" in warning


@pytest.mark.parametrize(
    ("affine", "cause"),
    [
        (None, "No header states an orientation"),
        (np.eye(4), "a placeholder"),
        (moved(centred(7), by=(20, 0, 0)), "on one side"),
        (moved(centred(7), by=(0.4, 0, 0)), "would not fall on voxels"),
        (nib.affines.from_matvec(nib.eulerangles.euler2mat(z=0.1)) @ centred(7), "tilted"),
    ],
)
def test_a_plane_that_is_unknown_or_falls_badly_is_refused(affine, cause):
    sources = [LoadedSource("s", nifti(one, affine)) for one in cohort()[0]]
    [problem] = problems(sources, mirror="left")
    assert cause in problem


def test_a_tilt_within_the_plane_does_no_harm():
    truth, stored = cohort()
    tilted = nib.affines.from_matvec(nib.eulerangles.euler2mat(x=0.3)) @ centred(7)
    assert_holds(read(images(stored, tilted)), truth)


@pytest.mark.parametrize(
    ("cells", "value"),
    [([0, 1], 1), ([0.0, 1.0], "1"), ([False, True], True), (["no", "yes"], True)],
)
def test_a_value_is_matched_as_yaml_gives_it(cells, value):
    lesions = read(images(cohort()[1]), TABLE.assign(side=cells * 4), mirror={"side": value})
    assert lesions.mirrored.tolist() == RIGHT.tolist()


@pytest.mark.parametrize(
    ("mirror", "last", "message"),
    [
        ({"side": "right"}, "R", "reads 'right'. It holds 'L', 'R'"),
        ({"sied": "R"}, "R", "no column 'sied'. Did you mean 'side'"),
        ({"side": "R"}, "r", "has 'r' beside 'R'"),
        ({"side": "R"}, "Right", "has 'Right' beside 'R'"),
        *((bad, "R", "must be left, right, or") for bad in ("R", True, {}, {"side": ["R"]})),
        ({"side": "R", "age": 1}, "R", "one column with one value"),
    ],
)
def test_a_doubtful_choice_is_refused(mirror, last, message):
    with pytest.raises(InputError, match=message):
        read(images(cohort()[1]), TABLE.assign(side=[*"LRLRLRL", last]), mirror=mirror)
