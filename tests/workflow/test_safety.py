"""Bad input, odd names, other people's files, and runs that end badly."""

import os
import resource
import signal
import subprocess
import sys
import time

import nibabel as nib
import numpy as np
import pytest

import waldmap
from image_cohort import nifti
from studies import CONFIG, SHAPE, cohort, command, run, stored, write_cohort, write_config
from studies import waldmap as cli


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = write_cohort(tmp_path_factory.mktemp("clean"))
    run(folder)
    return stored(folder / "out")


@pytest.fixture
def folder(tmp_path):
    return write_cohort(tmp_path)


def test_check_and_run_list_the_same_problems_together(folder):
    table = cohort()[0].astype(object)
    table.loc[0, "age"], table.loc[1, "age"] = "89+", "n/a"
    table.to_csv(folder / "participants.tsv", sep="\t", index=False)
    (folder / "masks/002.nii.gz").unlink()
    truncated = folder / "masks/003.nii.gz"
    truncated.write_bytes(truncated.read_bytes()[:-40])
    nib.save(nifti(np.random.default_rng(0).random(SHAPE)), folder / "masks/039.nii.gz")

    ran = run(folder, fails=True)
    checked = cli(folder, "check", "study.yaml", fails=True)
    for expected in ("89+", "recode", "missing: drop", "002", "003.nii", "039.nii", "threshold"):
        assert expected in checked.text
    assert checked.text.strip() in ran.text
    assert not ran.steps
    assert not (folder / "out/maps").exists()


def test_check_fits_and_writes_nothing(folder):
    write_config(folder, inference={"permutations": 100})
    text = cli(folder, "check", "study.yaml").text
    assert "40 subjects" in text
    assert "100 permutations of 1 term" in text
    assert not (folder / "out").exists()


def test_odd_paths_are_only_paths(tmp_path, clean):
    odd = 'it\'s "a" $(touch ran) `touch ran` $HOME {x} é;*'
    folder = write_cohort(tmp_path / odd)
    (folder / "masks").rename(folder / "ma sks$ü")
    (folder / "participants.tsv").rename(folder / f"{odd}.tsv")
    settings = {"subjects": f"{odd}.tsv", "images": "ma sks$ü/{participant_id}.nii.gz"}
    run(folder, **settings, output=odd)
    assert stored(folder / odd) == clean
    assert not list(tmp_path.rglob("ran"))
    assert not run(folder, **settings, output=odd).steps


def test_another_programs_file_is_neither_replaced_nor_deleted(folder):
    run(folder, "--until", "plan")
    theirs = [folder / "out" / name for name in ("maps/mask.nii.gz", "report.html")]
    theirs[0].parent.mkdir()
    for path in theirs:
        path.write_text("precious")
    for options in ([], ["out/maps/mask.nii.gz", "--forceall"]):
        assert "no record of writing" in run(folder, *options, fails=True).text
    run(folder, "--delete-all-output")
    assert [path.read_text() for path in theirs] == ["precious"] * 2


def test_an_output_that_is_a_file_is_explained(folder):
    assert "is not a folder" in run(folder, output="participants.tsv", fails=True).text


def assert_unfinished(output):
    with pytest.raises(waldmap.InputError, match="no finished run"):
        waldmap.open_results(output)
    for path in output.glob("maps/[!.]*"):
        assert nib.load(path).get_fdata().shape == SHAPE


def start(folder, env=None):
    return subprocess.Popen(
        [sys.executable, "-m", "waldmap", "run", "study.yaml"],
        cwd=folder,
        env=os.environ | (env or {}),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


NO_LOCKS = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = flock
"""


@pytest.mark.parametrize("system", ["", NO_LOCKS], ids=["locks", "no locks"])
def test_a_second_run_into_a_busy_folder_is_refused_and_harms_nothing(folder, clean, system):
    (folder / "system").mkdir()
    (folder / "system/sitecustomize.py").write_text(system)
    env = {"PYTHONPATH": os.pathsep.join([str(folder / "system"), *sys.path])}
    write_config(folder)
    first = start(folder, env)
    while not (folder / "out/work/plan.json").exists():
        assert first.poll() is None
        time.sleep(0.002)
    first.send_signal(signal.SIGSTOP)
    try:
        paths = {key: f"../{CONFIG[key]}" for key in ("subjects", "images", "output")}
        second = run(folder / "masks", **paths, formula="score", env=env, fails=True)
    finally:
        first.send_signal(signal.SIGCONT)
    assert second.text.startswith("waldmap: error: `output`: another run is at work in ../out.")
    assert first.wait(timeout=300) == 0
    assert not list(folder.glob("out/work/*.holder"))
    assert stored(folder / "out") == clean


def test_a_job_left_in_a_queue_by_an_earlier_study_does_nothing(folder):
    (folder / "out/logs").mkdir(parents=True)
    job = ["-m", "waldmap.workflow", "fit", "1", "out/logs/fit.log", "1", "1", "0" * 16]
    assert "a later run has changed" in command(folder, sys.executable, *job, fails=True).text
    assert not (folder / "out/work/fit").exists()


def test_a_killed_run_does_not_look_finished_and_resumes(folder, clean):
    write_config(folder, shards=2)
    process = start(folder)
    while not list(folder.glob("out/maps/*.nii.gz")):
        assert process.poll() is None
        time.sleep(0.002)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert_unfinished(folder / "out")

    assert cli(folder, "run", "study.yaml").steps <= {"maps", "report"}
    assert stored(folder / "out") == clean
    assert not list(folder.glob("out/**/*partial"))


def test_a_write_that_fails_leaves_no_result_that_looks_finished(folder, clean):
    """A limit on file size stands in for a full disk: the report does not fit, the maps do."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    write_config(folder)
    env = {"PYTHONDONTWRITEBYTECODE": "1"}  # under the limit, Python would keep half a .pyc
    failed = cli(folder, "run", "study.yaml", fails=True, env=env, preexec_fn=limit)
    assert "Free some space" in failed.text
    assert_unfinished(folder / "out")
    assert not list(folder.glob("out/**/*partial"))

    assert run(folder).steps == {"report"}
    assert stored(folder / "out") == clean
