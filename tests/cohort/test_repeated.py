"""Several scans of one person, declared or not."""

import numpy as np
import pandas as pd
import pytest

from image_cohort import masks, nifti
from studies import CONFIG
from waldmap.cohort.images.scan import LoadedSource
from waldmap.cohort.in_memory import match_images
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.cohort.patterns.reading import read_lesions
from waldmap.cohort.table.reader import table_from_frame
from waldmap.config.schema import resolve

PEOPLE = [f"{n:03}" for n in range(40, 0, -1)]
VISITS = {"visit": ["pre"] * 40 + ["post"] * 40}
AGES = np.random.default_rng(0).integers(40, 80, 80)


def match(columns, images=None, **settings):
    table = table_from_frame(pd.DataFrame({"age": AGES} | columns))
    given = CONFIG | {"formula": "age"} | settings
    if isinstance(images, str):
        given["images"] = images
    return match_images(images or [nifti(masks(1)[0])] * 80, table, resolve(given))


def test_people_are_coded_by_first_appearance_and_rows_keep_distinct_names():
    columns = {"participant_id": [None, *PEOPLE[1:], *PEOPLE], **VISITS}
    cohort, sources = match(columns, repeated="participant_id", missing="drop")
    assert (cohort.problems, cohort.warnings) == ([], [])
    assert cohort.people.tolist() == [*range(40), *range(39)] == [s.person for s in sources]
    assert cohort.subjects[0] == "039_pre" and len(set(cohort.subjects)) == 79
    assert cohort.covariates["participant_id"][0] == "039"
    assert cohort.excluded.reason.tolist() == ["missing participant_id"]
    assert "missing values" in match(columns, repeated="participant_id")[0].problems[0]


@pytest.mark.parametrize(
    ("cells", "key", "kind", "message"),
    [
        (PEOPLE * 2, "di", "problems", "repeated: the table has no column 'di'"),
        (["a"] * 80, "id", "problems", "one person's"),
        (PEOPLE[:20] * 4, "id", "warnings", "only 20 people"),
        (range(80), "id", "warnings", "nobody has two scans"),
        (PEOPLE * 2, None, "problems", "set `repeated: id`"),
    ],
)
def test_doubts_about_repeated(cells, key, kind, message):
    (found,) = getattr(match({"id": cells}, repeated=key)[0], kind)
    assert message in found


@pytest.mark.parametrize(
    ("columns", "pattern", "suspect"),
    [
        ({"record_id": PEOPLE * 2, **VISITS}, "{record_id}_{visit}.nii", "record_id"),
        ({"Akte": PEOPLE * 2, **VISITS}, "{visit}/{Akte}.nii", "Akte"),
        ({"id": range(80), "Patient No": [*range(79), 3]}, "{id}.nii", "Patient No"),
        ({"id": range(80), "who": PEOPLE * 2, **VISITS}, "{id}.nii", "who"),
        ({"id": range(80), "kod": [f"P{n:03}" for n in [*range(79), 3]]}, "{id}.nii", "kod"),
        ({"f": [f"{n % 70}_t{n}" for n in range(80)], "n": np.arange(80) % 70}, "{f}.nii", "n"),
        ({"f": [f"sub-{n % 70}_ses-{n}" for n in range(80)]}, "{f}.nii", ""),
        ({"id": range(80), "site_id": np.arange(80) // 9, "iq": AGES + 30}, "{site_id}/{id}", None),
        ({"subject": [f"P{n % 40}_{VISITS['visit'][n]}" for n in range(80)]}, "{subject}", ""),
        ({"id": range(80), "study_id": np.arange(80) // 9, "patient": AGES % 2}, "{id}_T1", None),
        ({"id": range(80), "wer": PEOPLE * 2, "iq": [*AGES[:40]] * 2}, "{id}.nii", "wer"),
        ({"id": range(80), "MRN": [*(f"a{n}" for n in range(79)), "A3"]}, "{id}.nii", "MRN"),
        ({"id": range(80), "iq": AGES + 40, "band": AGES // 5}, "{id}.nii", None),
        ({"subject": range(80), "pair": PEOPLE * 2, **VISITS}, "{subject}.nii", None),
    ],
)
def test_undeclared_repeats_are_noticed(tmp_path, columns, pattern, suspect):
    for cells in pd.DataFrame(columns).to_dict("records"):
        path = tmp_path / pattern.format(**cells)
        path.parent.mkdir(exist_ok=True)
        path.touch()
    cohort, _ = match(columns, f"{tmp_path}/{pattern}")
    assert cohort.problems == []
    if suspect is None:
        assert cohort.warnings == []
    else:
        (warning,) = cohort.warnings
        assert (f"`repeated: {suspect}`" if suspect else "`repeated`") in warning


@pytest.mark.parametrize("seed", range(5))
def test_min_lesions_and_the_minority_count_people(tmp_path, seed):
    rng = np.random.default_rng(seed)
    truth, people = masks(14, seed), rng.integers(0, 6, 14)
    truth[people == people[0]] = False
    truth[1:, 0, 0, 0] = truth[1:, -1, -1, -1] = True
    sources = [LoadedSource(str(i), nifti(y), None, int(people[i])) for i, y in enumerate(truth)]
    read_lesions(sources, min_lesions=3).save(tmp_path)
    lesions = Lesions.load(tmp_path)
    ever = sum(truth[people == person].any(axis=0) for person in set(people))
    spared = sum(~truth[people == person].all(axis=0) for person in set(people))
    np.testing.assert_array_equal(lesions.voxels, np.flatnonzero(ever >= 3))
    np.testing.assert_array_equal(lesions.people_minority, np.minimum(ever, spared))
    np.testing.assert_array_equal(lesions.counts, truth.sum(axis=0))
    assert lesions.people_minority.dtype == np.int32
