"""`waldmap check`, as a new user meets it."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from image_cohort import masks, moved, nifti, write
from waldmap.cli import main

STROKE = Path(__file__).parents[2] / "configs" / "stroke.yaml"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def check(study):
        Path("study.yaml").write_text(yaml.safe_dump(study))
        status = main(["check", "study.yaml"])
        assert not Path(study["output"]).exists()
        return status, *capsys.readouterr()

    return check


@pytest.fixture
def stroke(tmp_path, shared_data):
    (tmp_path / "data").symlink_to(shared_data)
    return yaml.safe_load(STROKE.read_text())


def listed(errors):
    """The numbered problems of the one report."""
    _, report = errors.split("waldmap: error: ")
    heading, *problems = re.split(r"\n\d+\. ", report)
    assert heading == f"{len(problems)} problems:"
    return problems


def test_the_problems_of_table_and_images_come_in_one_report(check, tmp_path):
    truth = masks()
    write(tmp_path, [*truth[:3], truth[3] * np.arange(6.0), nifti(truth[4], moved(scale=2))])
    Path("s0.nii.gz").write_bytes(Path("s0.nii.gz").read_bytes()[:-20])
    ages = ["50", "89+", "n/a", "61", "72", "43"]
    Path("t.csv").write_text("id,age\n" + "".join(f"s{i},{age}\n" for i, age in enumerate(ages)))
    study = {"subjects": "t.csv", "images": "{id}.nii.gz", "formula": "age", "output": "out"}
    status, output, errors = check(study)
    assert (status, output) == (1, "")
    expected = [
        ("s5.nii.gz", "`missing: drop`"),
        ("'89+' (row 3)", "`recode`"),
        ("row 4", "`missing: drop`"),
        ("s0.nii.gz", "Truncated"),
        ("s4.nii.gz", "`resample: nearest`"),
        ("s3.nii.gz", "`threshold`"),
    ]
    for (place, remedy), problem in zip(expected, listed(errors), strict=True):
        assert place in problem and remedy in problem


def test_check_shows_how_everything_was_read(check, tmp_path):
    write(tmp_path, masks())
    Path("t.csv").write_text("id,age\n" + "".join(f"s{i},{50 + i // 2}\n" for i in range(6)))
    study = {"subjects": "t.csv", "images": "{id}.nii.gz", "output": "out"}
    status, output, errors = check(study | {"formula": "age + lesion_mm3"})
    assert (status, errors) == (0, "")
    for line in ("age: numbers 50 (2), 51 (2), 52 (2)", "lesion_mm3: numbers", "Orientation: LAS"):
        assert line in output


def test_the_stroke_cohort_as_it_stands_gets_one_short_report(check, stroke):
    del stroke["missing"], stroke["recode"]
    status, output, errors = check(stroke)
    assert (status, output) == (1, "")
    absent, stray, gaps = problems = listed(errors)
    assert "no image for 240 of the 1,505" in absent and "`missing: drop`" in absent
    assert "44 cells" in stray and "recode: {age: {'89+': 89}}" in stray
    assert "age, sex, nihss: 399 cells each" in gaps and "`missing: drop`" in gaps
    assert "\n".join(problems).count("\n") < 20
