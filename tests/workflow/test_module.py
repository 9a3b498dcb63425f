"""The manual's Snakefile: waldmap between a rule that makes the table and one that reads a map.

Each test starts where the last ended.
"""

import re
import sys

import pytest
import yaml

import waldmap
from studies import CHECKOUT, cohort, command, values, write_cohort

MANUAL = (CHECKOUT / "docs/guides/workflow.md").read_text("utf-8")
SNAKEFILE = re.findall(r"```python\n(import waldmap.*?)```", MANUAL, re.S)[0]
CONFIG = yaml.safe_load(re.findall(r"```yaml\n(waldmap:.*?)```", MANUAL, re.S)[0])["waldmap"]


def snakemake(folder, *options, fails=False, **changes):
    (folder / "config.yaml").write_text(yaml.safe_dump({"waldmap": CONFIG | changes}))
    words = [sys.executable, "-m", "snakemake", *options, "--cores", "2"]
    return command(folder, *words, fails=fails)


def assert_peak_is_of(folder, formula, table):
    images = [folder / "masks" / f"{subject}.nii.gz" for subject in table["participant_id"]]
    expected = values(waldmap.fit_images(images, table, formula).image("age")).max()
    assert float((folder / "peak.txt").read_text()) == pytest.approx(expected, abs=1e-6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_cohort(tmp_path_factory.mktemp("module"))
    (folder / "participants.tsv").unlink()
    cohort()[0].to_csv(folder / "clinic.csv", index=False)
    (folder / "Snakefile").write_text(SNAKEFILE)
    # Only as far as the map that is asked for.
    assert snakemake(folder).steps == {"plan", "patterns", "design", "fit", "maps"}
    assert_peak_is_of(folder, CONFIG["formula"], cohort()[0])
    return folder


def test_nothing_changed_nothing_runs(folder):
    assert "Nothing to be done" in snakemake(folder).text


def test_a_new_formula_reaches_the_downstream_rule_without_snakemakes_records(folder):
    snakemake(folder, "--rerun-triggers", "mtime", formula="age + score")
    assert_peak_is_of(folder, "age + score", cohort()[0])


def test_a_table_made_anew_reaches_the_downstream_rule(folder):
    table = cohort()[0].assign(age=cohort(seed=1)[0]["age"])
    table.to_csv(folder / "clinic.csv", index=False)
    assert "patterns" not in snakemake(folder, formula="age + score").steps
    assert_peak_is_of(folder, "age + score", table)


def test_a_map_that_the_new_formula_lacks_is_not_read(folder):
    before = (folder / "peak.txt").stat().st_mtime_ns
    failed = snakemake(folder, "--latency-wait", "0", formula="score", fails=True)
    assert "contrast-age_stat-tstar" in failed.text
    assert (folder / "peak.txt").stat().st_mtime_ns == before


def test_a_jobs_error_is_shown_though_the_module_has_no_handler(folder):
    assert "Did you mean 'age'?" in snakemake(folder, formula="agee", fails=True).text


def test_a_prefix_is_refused(tmp_path):
    moved = SNAKEFILE.replace("module lesions:", 'module lesions:\n    prefix: "elsewhere"')
    (tmp_path / "Snakefile").write_text(moved)
    assert "Leave it out, and set `output`" in snakemake(tmp_path, fails=True).text
