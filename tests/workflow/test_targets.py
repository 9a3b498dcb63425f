"""Results and rules as targets. Each test starts where the last ended."""

import re

import nibabel as nib
import numpy as np
import pytest

from image_cohort import nifti
from studies import INFERENCE, SHAPE, run, write_cohort

STUDY = {
    "inference": INFERENCE | {"bootstrap": 0, "statistic": "score"},
    "shards": 2,
    "atlas": "atlas.nii",
}
LATER = {"score", "permute", "regions"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_cohort(tmp_path_factory.mktemp("targets"))
    regions = np.arange(np.prod(SHAPE), dtype=np.int16).reshape(SHAPE) // 8
    nib.save(nifti(regions), folder / "atlas.nii")
    return folder


def test_a_dry_run_lists_every_step_and_writes_nothing(folder):
    listed = set(re.findall(r"^(\w+) +\d+$", run(folder, "-n", **STUDY).text, re.M))
    assert listed >= {"plan", "patterns", "design", "fit", "maps", "report", *LATER}
    assert not (folder / "out").exists()


def test_until_stops_where_it_says(folder):
    assert run(folder, "--until", "patterns", **STUDY).steps == {"plan", "patterns"}
    assert run(folder, "--until", "fit", **STUDY).steps == {"design", "fit"}
    assert len(list(folder.glob("out/work/fit/*"))) == 2
    assert run(folder, "--until", "permute", "regions", **STUDY).steps == LATER
    assert run(folder, "--until", "maps", **STUDY).steps == {"maps"}
    assert not (folder / "out/report.html").exists()


def test_the_report_is_a_target(folder):
    assert run(folder, "out/report.html", **STUDY).steps == {"report"}


def test_more_permutations_in_other_shards_rerun_no_finished_job(folder):
    def finished():
        return {(path.name, path.stat().st_mtime_ns) for path in folder.glob("out/work/*/*.npz")}

    before, more = finished(), STUDY["inference"] | {"permutations": 25}
    run(folder, "--until", "maps", **STUDY | {"inference": more, "shards": 1})
    assert [name[:10] for name, _ in finished() - before] == ["age-19-25-"] * 2


def test_a_table_that_exists_is_brought_up_to_date_under_any_spelling(folder):
    table = folder / "out/tables/design.tsv"
    assert "score" not in table.read_text()
    assert "report" not in run(folder, table, formula="age + score").steps
    assert "score" in table.read_text()
    assert not (folder / "out/UNFINISHED.txt").exists()


def test_a_target_that_is_no_result_is_explained(folder):
    wrong = "out/maps/contrast-age_stat-tsar_statmap.nii.gz"
    failed = run(folder, wrong, "--latency-wait", "0", formula="age + score", fails=True)
    assert failed.text.strip() == (
        f"waldmap: error: {wrong} is not a result of this study. "
        "Did you mean 'contrast-age_stat-tstar_statmap.nii.gz'?"
    )
    assert "no rule makes report.html." in run(folder, "report.html", fails=True).text
