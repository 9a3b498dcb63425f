"""A rerun does all that a change calls for and no more. Each test starts where the last ended."""

import os

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import waldmap
from image_cohort import nifti
from studies import SHAPE, cohort, run, stored, values, write_cohort

EVERYTHING = {"plan", "patterns", "fit", "maps", "report"}


class Study:
    """Remembers its settings, so that each test changes one thing in any order."""

    def __init__(self, folder):
        self.folder, self.output = write_cohort(folder), folder / "out"
        nib.save(nifti(np.ones(SHAPE, bool)), folder / "mask.nii.gz")
        self.settings = {"mask": "mask.nii.gz", "missing": "drop"}

    def steps(self, **changes):
        self.settings |= changes
        return run(self.folder, **self.settings).steps

    def assert_current(self):
        """The stored maps are those of a first run on today's inputs."""
        table = pd.read_csv(self.folder / "participants.tsv", sep="\t", dtype=str)
        fresh = waldmap.fit_images(
            str(self.folder / "masks/{participant_id}.nii.gz"),
            table,
            self.settings.get("formula", "age"),
            mask=self.folder / "mask.nii.gz",
            missing="drop",
        )
        results = waldmap.open_results(self.output)
        assert results.terms == fresh.terms
        for term in fresh.terms:
            np.testing.assert_array_equal(values(results.image(term)), values(fresh.image(term)))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("reruns"))
    assert study.steps() == EVERYTHING
    return study


def test_nothing_changed_nothing_runs(study):
    assert study.steps() == set()


def test_a_figure_setting_refits_nothing(study):
    assert study.steps(figures={"threshold": 2}) == {"plan", "report"}


def test_a_new_formula_rereads_no_image_and_leaves_no_stale_result(study):
    mine = study.output / "maps" / "contrast-age_stat-mine_statmap.nii.gz.bak"
    mine.write_text("the user's")
    assert list(study.output.glob("figures/*-age_*"))
    assert study.steps(formula="score") == EVERYTHING - {"patterns"}
    left = [
        path for part in ("maps", "tables", "figures") for path in study.output.glob(f"{part}/*")
    ]
    assert [path for path in left if "-age_" in path.name] == [mine]
    assert mine.read_text() == "the user's"
    study.assert_current()


def test_a_changed_mask_is_noticed_even_if_it_looks_older(study):
    path, mask = study.folder / "mask.nii.gz", np.ones(SHAPE, bool)
    mask[5:] = False
    nib.save(nifti(mask), path)
    os.utime(path, (1e9, 1e9))
    assert study.steps() == EVERYTHING
    study.assert_current()


def test_a_changed_image_is_noticed(study):
    nib.save(nifti(cohort(seed=1)[1][0]), study.folder / "masks" / "007.nii.gz")
    assert study.steps() == EVERYTHING
    study.assert_current()


def test_a_cell_that_leaves_a_subject_out_rereads_the_images(study):
    table = cohort()[0].astype(object)
    table.loc[3, ["age", "score"]] = "n/a"
    table.to_csv(study.folder / "participants.tsv", sep="\t", index=False)
    assert study.steps() == EVERYTHING
    assert list(waldmap.open_results(study.output).table("excluded")["subject"]) == ["003"]


def test_a_deleted_map_comes_back_without_a_refit(study):
    before = stored(study.output)
    next(study.output.glob("maps/*stat-se*")).unlink()
    assert study.steps() == {"maps", "report"}
    assert stored(study.output) == before
