"""A rerun does all that a change calls for and no more. Each test starts where the last ended."""

import os

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import waldmap
from image_cohort import nifti
from studies import SHAPE, cohort, run, stored, values, write_cohort

EVERYTHING = {"plan", "patterns", "design", "fit", "maps", "report"}


class Study:
    """Remembers its settings, so that each test changes one thing in any order."""

    def __init__(self, folder):
        self.folder, self.output = write_cohort(folder), folder / "out"
        nib.save(nifti(np.ones(SHAPE, bool) & (np.arange(SHAPE[2]) > 0)), folder / "mask.nii.gz")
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
    assert study.steps(figures={"threshold": 2}) == {"plan", "design", "report"}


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


def test_a_changed_image_is_noticed_and_a_dry_run_touches_nothing(study):
    nib.save(nifti(cohort(seed=1)[1][0]), study.folder / "masks" / "007.nii.gz")
    before = sorted(study.output.rglob("*"))
    assert "checkpoint plan" in run(study.folder, "--dry-run", **study.settings).text
    assert sorted(study.output.rglob("*")) == before
    assert study.steps() == EVERYTHING
    study.assert_current()


def test_a_change_outside_the_mask_gives_new_maps_without_a_refit(study):
    path = study.folder / "masks" / "008.nii.gz"
    volume = values(nib.load(path)).copy()
    volume[-1, 0, 0] = 1
    nib.save(nifti(volume), path)
    assert study.steps() == EVERYTHING - {"fit"}
    assert values(waldmap.open_results(study.output).lesion_count)[-1, 0, 0] == 1


def test_results_made_behind_snakemakes_records_do_not_pass_for_current(study):
    before = stored(study.output)
    run(study.folder, **study.settings | {"link": "logit", "output": str(study.output)})
    assert stored(study.output) != before
    study.steps()
    assert stored(study.output) == before


def test_earlier_results_say_so_while_a_later_run_is_unfinished(study):
    before = stored(study.output)
    run(study.folder, "--until", "plan", **study.settings | {"link": "cloglog"})
    with pytest.warns(waldmap.InputWarning, match="a later run there has not finished"):
        assert waldmap.open_results(study.output).summary["config"]["link"] == "probit"
    study.steps()
    assert not (study.output / "UNFINISHED.txt").exists()
    assert stored(study.output) == before


def test_a_cell_that_leaves_a_subject_out_rereads_the_images(study):
    table = cohort()[0].astype(object)
    table.loc[3, ["age", "score"]] = "n/a"
    table.to_csv(study.folder / "participants.tsv", sep="\t", index=False)
    assert study.steps() == EVERYTHING
    assert list(waldmap.open_results(study.output).table("excluded")["subject"]) == ["003"]


def test_a_deleted_map_comes_back_without_a_refit(study):
    before = stored(study.output)
    next(study.output.glob("maps/*stat-se*")).unlink()
    assert study.steps() == {"plan", "design", "maps", "report"}
    assert stored(study.output) == before


def test_a_folder_of_version_0_1_reruns_in_place(study):
    before, work = stored(study.output), study.output / "work"
    for path in [*work.glob("jobs/*"), work / "plan.json", work / "design.json"]:
        path.unlink()
    old = [work / "jobs/fit.json", work / f"plan-{'a' * 16}.json"]
    for step in ("patterns", "maps", "report"):
        old.append(next(work.glob(f"{step}-*")).rename(work / f"{step}-{'a' * 16}.json"))
    for path in old[:2]:
        path.write_text('{"version": "0.1.0"}')
    assert study.steps() >= EVERYTHING - {"fit"}
    assert stored(study.output) == before
    assert not [path for path in old if path.exists()]
