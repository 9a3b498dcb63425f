"""Reading divides between jobs, resumes, and leaves one small file. Nothing is fitted here."""

import io
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from image_cohort import assert_holds, masks, nifti
from studies import CONFIG, run
from waldmap.base.errors import InputError
from waldmap.base.files import partial_path
from waldmap.cohort.images import scan, sources
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.schema import resolve
from waldmap.workflow.runner import job
from waldmap.workflow.state import reading, validity
from waldmap.workflow.state.paths import Work
from waldmap.workflow.state.records import Task
from waldmap.workflow.state.request import request_of
from waldmap.workflow.steps import Step

TRUTH, WORK = masks(400), Work(Path("out"))


def enrol(count):
    """Write the table of the first so many subjects, and the images that are not yet there."""
    Path("masks").mkdir(exist_ok=True)
    names = [f"s{number}" for number in range(count)]
    for name, mask in zip(names, TRUTH, strict=False):
        if not (path := Path(f"masks/{name}.nii.gz")).exists():
            nib.save(nifti(mask), path)
    table = pd.DataFrame({"participant_id": names, "age": 20 + np.arange(count) * 7 % 59})
    table.to_csv("participants.tsv", sep="\t", index=False)


@pytest.fixture
def opened(tmp_path, monkeypatch):
    """The lesion images that are opened, in a study of 30 with at most 10 to a job."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reading, "_MOST", 10)
    paths, opener = [], scan.open_image
    monkeypatch.setattr(scan, "open_image", lambda *a: paths.append(a[0]) or opener(*a))
    enrol(30)
    return paths


def perform(task):
    return job.run(Step(WORK, task, 1, io.StringIO()))


def advance(most=99, **changes):
    """Run what is due up to `design`, and say which steps that took."""
    request, ran = request_of(resolve(CONFIG | changes)), []
    tasks = validity.due(WORK) if validity.plan_holds(WORK, request) else [Task("plan", request)]
    while tasks[0].step in ("plan", "read", "patterns", "design") and len(ran) < most:
        perform(tasks[0])
        ran.append(tasks[0].step)
        tasks = validity.due(WORK)
    return " ".join(ran)


def assert_current(count):
    assert_holds(Lesions.load(WORK.patterns), TRUTH[:count])
    assert WORK.kept.exists() and not WORK.file("read").exists()


def test_only_many_new_images_get_jobs_of_their_own(opened):
    for count, reads, new in (30, 3, 30), (33, 0, 3), (48, 2, 15), (20, 0, 0):
        enrol(count)
        opened.clear()
        assert advance() == f"plan {'read ' * reads}patterns design"
        assert len(opened) == new
        assert_current(count)
        assert advance() == ""
    assert advance(formula="log(age)") == "plan design"


@pytest.mark.parametrize("count", [30, 31])
def test_a_killed_run_loses_only_the_job_under_way(opened, count):
    assert advance(3) == "plan read read"
    partial_path(WORK.result(validity.due(WORK)[0])).write_bytes(b"PK")
    enrol(count)
    advance()
    assert len(opened) == count
    assert_current(count)


def test_lost_and_damaged_shards_are_read_again(opened):
    advance(4)
    first, second, _ = sorted(WORK.results("read"))
    first.unlink()
    second.write_bytes(second.read_bytes()[:500])
    assert advance() == "read patterns design"
    assert len(opened) == 50
    assert_current(30)
    WORK.kept.unlink()
    assert advance() == ""
    enrol(31)
    assert advance() == "plan read read read read patterns design"
    assert_current(31)


def test_jobs_at_once_and_one_left_over_from_another_run(opened):
    advance(1)
    *reads, left_over = validity.due(WORK)[:3]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(perform, reads))
    perform(left_over)
    late = WORK.result(left_over), WORK.result(left_over).read_bytes()
    nib.save(nifti(TRUTH[30]), "masks/s29.nii.gz")
    advance()
    with pytest.raises(InputError, match="a later run has changed the study"):
        perform(left_over)
    late[0].parent.mkdir()
    late[0].write_bytes(late[1])
    enrol(31)
    advance()
    assert_holds(Lesions.load(WORK.patterns), TRUTH[[*range(29), 30, 30]])


def test_the_faults_of_all_shards_are_reported_together(opened):
    for name in ("s1", "s28"):
        nib.save(nifti(TRUTH[0] + 2.0), f"masks/{name}.nii.gz")
    with pytest.raises(InputError, match=r"(?s)not binary \(2 images\).*s1\.nii.*s28\.nii"):
        advance()
    for name in ("s1", "s28"):
        Path(f"masks/{name}.nii.gz").unlink()
    enrol(30)
    opened.clear()
    assert advance() == "plan patterns design"
    assert len(opened) == 2
    assert_current(30)


def test_a_folder_swapped_for_one_of_the_same_age_is_noticed(opened, monkeypatch):
    def ageless(path):
        return (found := sources.stamp(path)) and [0, 0, 0, *found[3:]]

    monkeypatch.setattr(validity, "stamp", ageless)
    advance()
    shutil.copytree(shutil.move("masks", "earlier"), "masks")
    assert advance() == "plan read read read patterns design"


def test_under_snakemake(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = tmp_path, "--until", "design", "--cores", "2"
    enrol(400)
    assert run(*options, shards=2).text.count("Read 200 images (shard") == 2
    assert run(*options, shards=2, formula="log(age)").steps == {"plan", "design"}
    assert_current(400)
