"""The wheel carries the workflow, and its demo finds what was planted."""

import shutil
import sys
import sysconfig
import venv

import nibabel as nib
import numpy as np
import pytest

import manual
import waldmap
from studies import CHECKOUT, command, values, write_cohort, write_config

UNAIDED = {"PYTHONPATH": ""}
CORRECTIONS = ["logpFDR", "logpFWE", "logpSize", "logpMass", "logpTFCE"]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The command of a new venv that holds the wheel, and borrows only its dependencies."""
    folder = tmp_path_factory.mktemp("wheel")
    command(CHECKOUT, sys.executable, "-m", "build", "--no-isolation", "--outdir", folder)
    venv.create(folder / "venv", symlinks=True)
    python = folder / "venv/bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    command(folder, *pip, "install", "--no-deps", "--no-index", *folder.glob("*.whl"), env=UNAIDED)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    where = "import waldmap; print(waldmap.SNAKEFILE)"
    found = command(folder, python, "-c", where, env=UNAIDED).text
    assert found.startswith(str(packages))
    return folder / "venv/bin/waldmap"


def from_wheel(installed, folder, *words):
    """Numba compiles again for source in another place. Other tests need not wait for its lock."""
    env = UNAIDED | {"NUMBA_CACHE_DIR": str(installed.parents[1])}
    return command(folder, installed, *words, env=env).text


@pytest.fixture(scope="module")
def demo(installed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("empty")
    assert "Open results/demo/report.html" in from_wheel(installed, folder, "demo")
    return folder / "results/demo"


def significant(demo, term, stat):
    return values(waldmap.open_results(demo).image(term, stat)) > -np.log10(0.05)


@pytest.mark.parametrize("stat", CORRECTIONS)
def test_the_planted_effect_survives_correction_where_it_was_planted(demo, stat):
    planted = values(nib.load(demo / "simulated/planted.nii.gz")) > 0
    found = significant(demo, "duration", stat)
    assert (found & planted).sum() > 100
    assert (found & planted).sum() > 0.9 * found.sum()
    tstar = values(waldmap.open_results(demo).image("duration"))
    assert planted.flat[tstar.argmax()]
    assert (tstar[found & planted] > 0).all()


@pytest.mark.parametrize("stat", CORRECTIONS)
def test_the_null_covariate_shows_nothing(demo, stat):
    assert not significant(demo, "noise", stat).any()


@pytest.fixture
def beside_demo(demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "results/demo")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", manual.pages_with_examples(), ids=lambda page: page.name)
def test_a_page_of_the_manual_runs_as_written(page, beside_demo):
    manual.run_page(page)


@pytest.mark.parametrize("name", manual.FUNCTIONS)
def test_a_public_function_has_an_example_that_holds(name, beside_demo):
    outcome = manual.run_docstring(name)
    assert outcome.attempted
    assert not outcome.failed


def test_a_study_runs_from_the_wheel_beside_a_users_own_modules(installed, tmp_path):
    write_config(write_cohort(tmp_path))
    (tmp_path / "numpy.py").write_text("raise SystemExit('the wrong numpy')")
    assert "40 subjects" in from_wheel(installed, tmp_path, "run", "study.yaml")


@pytest.fixture
def checkout(tmp_path):
    for part in ("pipeline", "profiles"):
        (tmp_path / part).symlink_to(CHECKOUT / part)
    shutil.copy(CHECKOUT / "Snakefile", tmp_path)
    return tmp_path


def snakemake(folder, *options, **expected):
    return command(folder, sys.executable, "-m", "snakemake", *options, **expected).text


def test_lint_is_clean(checkout):
    assert "in a good condition" in snakemake(checkout, "--lint")


def test_plain_snakemake_runs_the_demo_or_a_study_and_explains_a_wrong_key(checkout):
    assert "results/demo/simulated" in snakemake(checkout, "--cores", "8", "--dry-run")
    write_config(write_cohort(checkout))
    assert "40 subjects" in snakemake(checkout, "--cores", "8", "--configfile", "study.yaml")
    assert waldmap.open_results(checkout / "out").terms == ["Intercept", "age"]
    write_config(checkout, estimater="mean")
    text = snakemake(checkout, "--cores", "8", "--configfile", "study.yaml", fails=True)
    assert text.splitlines()[1:] == [
        "waldmap: error: study.yaml: unknown key `estimater`. Did you mean 'estimator'?"
    ]  # after a line on the profile
