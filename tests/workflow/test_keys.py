"""Every key in turn: a rerun equals a fresh run, and redoes only what comes out otherwise.

The steps run in this process, in the order that the state gives. Snakemake has no part in it.
"""

import io
import shutil
from pathlib import Path

import dask
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from image_cohort import moved, nifti
from studies import CONFIG, cohort, stored
from waldmap import fit_images
from waldmap.base.files import json_bytes
from waldmap.cohort.images.atlases.cache import find_atlas
from waldmap.config.schema import resolve, schema
from waldmap.config.settings import keys_of
from waldmap.inference.score import ScoreTest
from waldmap.workflow.runner import job
from waldmap.workflow.state.paths import FITS, OUTPUTS, Work
from waldmap.workflow.state.records import REGIONS_FIT, Task
from waldmap.workflow.state.request import request_of
from waldmap.workflow.state.validity import due, plan_holds
from waldmap.workflow.steps import Step

STUDY = CONFIG | {
    "formula": "age + sex",
    "threshold": 0,
    "atlas": "atlas.nii",
    "predictions": {"old": {"age": 70}, "young": {"age": 30}},
    "inference": {"terms": ["age"], "permutations": 6, "bootstrap": 3, "cluster_p": 0.2},
}
PLAIN = {"inference.permutations": 0, "inference.bootstrap": 0}
# A key's other value, and then any settings without which it could not be given.
CHANGES = {
    "subjects": ["other.tsv"],
    "images": ["others/{participant_id}.nii.gz"],
    "formula": ["age + score"],
    "output": ["./out"],
    "mask": ["mask.nii"],
    "background": ["mask.nii"],
    "atlas": ["mask.nii"],
    "atlas_labels": ["names.txt"],
    "link": ["logit"],
    "estimator": ["jeffreys"],
    "contrasts": [{"decade": "10 * age"}],
    "joint": [{"both": ["age", "sex"]}],
    "predictions": [{"old": {"age": 60}}],
    "comparisons": [{"ageing": ["old", "young"]}],
    "min_lesions": [5],
    "threshold": [1],
    "lesion_labels": [[2], {"threshold": None, "lesion_labels": [1, 2]}],
    "repeated": ["person", PLAIN],
    "missing": ["drop"],
    "recode": [{"sex": {"F": "W"}}],
    "resample": ["nearest"],
    "mirror": [{"site": "a"}, {"images": "centred/{participant_id}.nii.gz", "atlas": None}],
    "table.encoding": ["utf-8"],
    "table.separator": ["tab"],
    "table.decimal": ["."],
    "table.sheet": ["other", {"subjects": "book.xlsx", "table.sheet": "first"}],
    "table.header_row": [1],
    "shards": [2],
    "scheduler": ["tcp://stand-in:1"],
    "inference.terms": [["age", "sex"]],
    "inference.permutations": [9],
    "inference.bootstrap": [4],
    "inference.alpha": [0.2],
    "inference.seed": [1],
    "inference.fdr": ["by"],
    "inference.cluster_p": [0.4],
    "inference.connectivity": [6],
    "inference.blocks": ["site"],
    "inference.likelihood_root": [True, PLAIN | {"estimator": "ml"}],
    "inference.statistic": ["score"],
    "inference.corrections": [["mass", "tfce"]],
    "inference.alternative": ["greater"],
    "inference.across_terms": [True, {"inference.terms": ["age", "sex"]}],
    "figures.slice": [2],
    "figures.threshold": [2],
    "figures.formats": [["svg"]],
}
# Steps that run to the same result, because only running them can tell.
IN_VAIN = {"resample": {"patterns", "maps"}}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, (table, lesions) = tmp_path_factory.mktemp("keys"), cohort()
    table, lesions = table[:24], lesions[:24, 1:5, 1:5, 1:4]
    table = table.assign(person=np.arange(24) // 2, site=list("abc") * 8)
    other = table.assign(age=table["age"].to_numpy()[::-1])
    table.to_csv(folder / "participants.tsv", sep="\t", index=False)
    other.to_csv(folder / "other.tsv", sep="\t", index=False)
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        table.to_excel(book, sheet_name="first", index=False)
        other.to_excel(book, sheet_name="other", index=False)
    labelled = lesions * np.random.default_rng(0).integers(1, 3, lesions.shape, np.uint8)
    for name, volumes in (("masks", labelled), ("others", labelled[::-1]), ("centred", labelled)):
        affine = moved(by=(-5 * (name == "centred"), 0, 0))
        (folder / name).mkdir()
        for subject, volume in zip(table["participant_id"], volumes, strict=True):
            nib.save(nifti(volume, affine), folder / name / f"{subject}.nii.gz")
    regions = np.arange(48, dtype=np.uint8).reshape(lesions.shape[1:]) // 4
    nib.save(nifti(regions), folder / "atlas.nii")
    nib.save(nifti(regions > 5), folder / "mask.nii")
    (folder / "names.txt").write_text("".join(f"{n},part{n}\n" for n in range(1, 12)))
    return folder


@pytest.fixture
def work(inputs, monkeypatch):
    """Drawing is slow, so its stand-ins write down what they were given."""
    report = "waldmap.workflow.steps.report"
    monkeypatch.setattr(f"{report}.draw_figures", lambda _, *a, **k: [("figures/x", json_bytes(a))])
    monkeypatch.setattr(f"{report}.render_report", lambda _, __, given, **k: json_bytes(given))
    monkeypatch.setattr(f"{report}.headlines", lambda _: [])
    monkeypatch.setattr(
        "waldmap.base.engine._on_cluster", lambda tasks, *_: dask.compute(*tasks, scheduler="sync")
    )
    monkeypatch.setattr("os.fsync", lambda _: None)
    monkeypatch.chdir(inputs)
    shutil.rmtree("out", ignore_errors=True)
    return Work(Path("out"))


def settings_with(changes):
    given = dict(STUDY)
    for key, value in changes.items():
        section, _, inner = key.partition(".")
        given[section] = given.get(section, {}) | {inner: value} if inner else value
    return resolve(given)


def run(work, changes):
    """Bring the folder up to date, and say which tasks that took."""
    request, ran = request_of(settings_with(changes)), []
    tasks = due(work) if plan_holds(work, request) else [Task("plan", request)]
    while tasks:
        job.run(Step(work, tasks[0], 1, io.StringIO()))
        ran.append(tasks[0])
        tasks = due(work)
    return ran


def steps(tasks):
    return {task.step for task in tasks}


def made(work, task):
    if task.step == "maps":
        return stored(work.output), work.analysis.read_bytes()
    files = {"patterns": [work.bits, *work.lesions], "report": [work.output / "summary.json"]}
    return [path.read_bytes() for path in files.get(task.step, [work.result(task)])]


def results(work):
    files = (path for path in work.output.rglob("[!.]*") if path.is_file())
    return {path: path.read_bytes() for path in files if path.parts[1] != "work"}


def test_every_key_declares_one_step_and_is_changed_below():
    keys = schema()["properties"]
    named = [f"{k}.{inner}".rstrip(".") for k in keys for inner in keys[k].get("properties", [""])]
    declared = [key for step in OUTPUTS for key in keys_of(step, resolve(CONFIG))]
    assert sorted(declared) == sorted(named) == sorted(CHANGES)


@pytest.mark.parametrize("key", CHANGES)
def test_a_changed_key(work, key):
    value, before = [*CHANGES[key], {}][:2]
    earlier = [made(work, task) for task in run(work, before)]
    ran = run(work, before | {key: value})
    assert not run(work, before | {key: value})
    assert steps(ran) >= {"plan", "design", "report"}
    assert any(key in keys_of(step, resolve(CONFIG)) for step in steps(ran))
    repeated = [t for t in ran if t.step not in ("plan", "design") and made(work, t) in earlier]
    assert steps(repeated) == IN_VAIN.get(key, set())

    rerun = results(work)
    shutil.rmtree(work.output)
    run(work, before | {key: value})
    assert rerun == results(work)


def test_a_changed_cell_of_the_mirrored_column_reads_the_images_again(work):
    table, changes = pd.read_csv("participants.tsv", sep="\t", dtype=str), CHANGES["mirror"]
    study = changes[1] | {"mirror": changes[0], "subjects": "sides.tsv"} | PLAIN
    for first, mirrored in (("a", 8), ("b", 7)):
        table.loc[0, "site"] = first
        table.to_csv("sides.tsv", sep="\t", index=False)
        assert "patterns" in steps(run(work, study))
        assert f'"mirrored": {mirrored},' in (work.output / "summary.json").read_text()


def test_a_named_atlas_is_found_by_the_plan_and_watched(work, tmp_path, monkeypatch):
    monkeypatch.setenv("NILEARN_DATA", str(tmp_path))
    monkeypatch.setattr("waldmap.cohort.images.atlases.cache._download", pytest.fail)
    monkeypatch.setattr("waldmap.analysis.stages.find_atlas", pytest.fail)  # as a node would
    folder, study = tmp_path / "aal_3v2/AAL3", {"atlas": "aal3"} | PLAIN
    folder.mkdir(parents=True)
    shutil.copy("atlas.nii", folder / "AAL3v1.nii")
    for name in ("Insula", "Cuneus"):
        listed = f"<atlas><label><index>1</index><name>{name}</name></label></atlas>"
        (folder / "AAL3v1.xml").write_text(listed)
        run(work, study)
        assert name.encode() in stored(work.output)["tables/contrast-age_regions.tsv"]
    assert not run(work, study)
    assert "Rolls" in (work.output / "summary.json").read_text("utf-8")
    monkeypatch.setattr("waldmap.analysis.stages.find_atlas", find_atlas)
    shutil.copy("mask.nii", "aal3")
    assert "plan" in steps(run(work, study))
    assert "Rolls" not in (work.output / "summary.json").read_text("utf-8")


def test_each_addition_to_a_study_runs_only_what_is_new(work):
    study = {"inference.statistic": "score", "shards": 2} | PLAIN

    def fits_after(changes):
        study.update(changes)
        return {(t.step, *t.part) for t in run(work, study) if t.step in FITS}

    def permuting(*part):
        return {("permute", *part), ("regions", *part)}

    assert {("fit", "2", "2"), ("score", "age", "2", "2")} < fits_after({})
    assert fits_after({"inference.permutations": 6, "shards": 1}) == permuting("age", "0", "6")
    assert fits_after({"inference.permutations": 9}) == permuting("age", "6", "9")
    assert fits_after({"inference.terms": ["age", "sex"]}) == permuting("sexM", "0", "9") | {
        ("score", "sexM", "1", "1"),
        ("regions", *REGIONS_FIT),
    }
    assert not fits_after({"inference.permutations": 7})
    rerun = results(work)
    shutil.rmtree(work.output)
    run(work, study)
    assert rerun == results(work)


def test_permutations_that_need_the_score_leave_the_fit_alone(work):
    study = {"formula": "age * sex"} | PLAIN
    run(work, study)
    ran = steps(run(work, study | {"inference.permutations": 6}))
    assert ran & {"fit", "score", "permute"} == {"score", "permute"}


def test_an_interrupted_run_keeps_its_ranges_under_another_division(work):
    run(work, {"shards": 3})
    for path in work.results("permute"):
        if "-2-4-" not in path.name:
            path.unlink()
    ran = run(work, {"inference.permutations": 9})
    assert [t.part[1:] for t in ran if t.step == "permute"] == [("0", "2"), ("4", "9")]


def test_each_null_model_is_fitted_once_to_each_pattern(work, monkeypatch):
    fitted, fit = [], ScoreTest.fit

    def counting(test, bits):
        fitted.extend(map(bytes, bits))
        return fit(test, bits)

    monkeypatch.setattr(ScoreTest, "fit", counting)
    monkeypatch.setattr("waldmap.analysis.outputs.detectable_map", lambda *a: a[2].voxels * 0.0)
    inference = {"terms": ["age"], "permutations": 6, "statistic": "score"}
    run(work, {"inference": inference, "shards": 3, "atlas": None})
    patterns = list(map(bytes, np.load(work.bits)))
    assert fitted == patterns
    table = pd.read_csv("participants.tsv", sep="\t", dtype=str).drop(columns="person")
    fit_images(STUDY["images"], table, STUDY["formula"], threshold=0, inference=inference)
    assert fitted == 2 * patterns


def test_maps_that_exist_need_no_fits_and_lost_ones_do(work):
    run(work, {})
    for path in (path for step in FITS for path in work.results(step)):
        path.unlink()
    assert not run(work, {})
    (work.output / "maps/status.nii.gz").unlink()
    assert steps(run(work, {})) == set(OUTPUTS) - {"read", "patterns", "score"}


def test_an_atlas_in_which_no_region_varies(work):
    nib.save(nifti(np.ones((4, 4, 3), bool)), "whole.nii")
    run(work, {"atlas": "whole.nii"})
    assert b"always_lesioned" in stored(work.output)["tables/contrast-age_regions.tsv"]


@pytest.mark.parametrize("ending", ["nrrd", "nhdr"])
def test_an_edit_to_a_detached_data_file_reruns_the_study(work, ending):
    header = (
        "NRRD0004\ntype: uchar\ndimension: 3\nspace: RAS\nsizes: 4 4 3\nencoding: raw\n"
        "space directions: (2,0,0) (0,2,0) (0,0,2)\nspace origin: (0,0,0)\ndata file: {}.raw\n\n"
    )
    Path(ending).mkdir()
    for number, volume in enumerate(cohort()[1][:24, 1:5, 1:5, 1:4]):
        Path(ending, f"{number:03}.{ending}").write_text(header.format(number))
        Path(ending, f"{number}.raw").write_bytes(volume.tobytes())
    study = {"images": f"{ending}/{{participant_id}}.{ending}", "atlas": None}
    run(work, study)
    before = stored(work.output)
    Path(ending, "7.raw").write_bytes(bytes([1, 0] * 24))
    assert steps(run(work, study)) == set(OUTPUTS) - {"read", "regions", "score"}
    assert stored(work.output) != before
