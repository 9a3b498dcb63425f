"""The example studies, end to end, against R."""

import gzip
import hashlib

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from zlib_ng import zlib_ng

import waldmap
from studies import CHECKOUT, values
from studies import waldmap as cli

STATISTICS = {"estimate": "effect", "se": "se", "t": "t", "tstar": "tstar"}


def analysed(name, shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp(name)
    (folder / "data").symlink_to(shared_data)
    printed = cli(folder, "run", CHECKOUT / "configs" / f"{name}.yaml").text
    (folder / "printed.txt").write_text(printed, "utf-8")
    return folder / "results" / name


def counts(results):
    keys = ("subjects", "voxels", "configurations", "not_converged")
    return tuple(results.summary[key] for key in keys)


@pytest.fixture(scope="module")
def ms50(shared_data, tmp_path_factory):
    return analysed("ms50", shared_data, tmp_path_factory)


@pytest.fixture(scope="module")
def ms50_inputs(shared_data):
    table = pd.read_csv(shared_data / "ms50/data_demo.dat", sep=r"\s+")
    return [nib.load(shared_data / "ms50/images" / name) for name in table["image_file"]]


def test_ms50_maps_are_brglm2s(ms50, ms50_inputs, shared_data):
    results = waldmap.open_results(ms50)
    assert counts(results) == (50, 23_392, 4_303, 0)
    for name in ("data_demo.dat", "images/mask.nii.gz", "images/binLesionData_1001.nii.gz"):
        expected = hashlib.sha256((shared_data / "ms50" / name).read_bytes()).hexdigest()
        assert results.summary["inputs"][f"data/ms50/{name}"] == expected
    lesions = np.stack([values(image) > 0 for image in ms50_inputs], axis=-1)
    inside = lesions.any(axis=-1)
    np.testing.assert_array_equal(values(results.mask), inside)
    patterns = pd.Index(["".join(map(str, row)) for row in lesions[inside].astype(int)])

    reference = pd.read_csv(shared_data / "reference/ms50_brglm2.csv.gz", dtype={"pattern": str})
    for term, rows in reference.query("link == 'probit' and estimator == 'mean'").groupby("term"):
        expected = rows.set_index("pattern").loc[patterns]
        for column, stat in STATISTICS.items():
            volume = values(results.image(term, stat))
            np.testing.assert_allclose(volume[inside], expected[column], rtol=0, atol=1e-5)
            assert not volume[~inside].any()

    first = ~patterns.duplicated()
    above = [np.abs(values(results.image("DD", stat))[inside]) > 1 for stat in ("t", "tstar")]
    assert [int(voxels[first].sum()) for voxels in above] == [813, 1_068]


def test_ms50_maps_carry_the_inputs_geometry_and_an_intent(ms50, ms50_inputs):
    source = ms50_inputs[0].header
    intents = {"effect": 1001, "se": 1001, "ciLow": 1001, "ciHigh": 1001, "t": 5, "tstar": 5}
    intents |= {"logp": 24, "logpFDR": 24}
    expected = {f"contrast-DD_stat-{stat}_statmap": code for stat, code in intents.items()}
    for name, intent in {**expected, "lesion_count": 1001, "mask": 1002, "status": 1002}.items():
        with nib.openers.Opener(ms50 / "maps" / f"{name}.nii.gz") as file:
            header = nib.Nifti1Header.from_fileobj(file)
        assert header["intent_code"] == intent
        assert header.get_data_dtype() == np.float32
        assert header.get_slope_inter() == (1, 0)
        for field in ("sform_code", "qform_code", "srow_x", "srow_y", "srow_z"):
            np.testing.assert_array_equal(header[field], source[field])
        np.testing.assert_array_equal(header.get_qform(), source.get_qform())
        assert header.get_xyzt_units()[0] == source.get_xyzt_units()[0]


def test_ms50_prints_a_short_account_and_each_warning_once(ms50):
    printed = (ms50.parents[1] / "printed.txt").read_text("utf-8")
    assert len(printed.splitlines()) <= 25
    assert printed.count("No orientation in the header") == 1
    assert "\nDD: " in printed
    assert printed.endswith("Open results/ms50/report.html\n")


def test_ms50_files_depend_on_their_content_alone(ms50):
    for path in [*ms50.glob("maps/*"), ms50 / "background.nii.gz"]:
        packed = path.read_bytes()
        assert packed == zlib_ng.compress(gzip.decompress(packed), level=1, wbits=31)


def test_stroke_maps_are_brglm2s(shared_data, tmp_path_factory):
    results = waldmap.open_results(analysed("stroke", shared_data, tmp_path_factory))
    assert counts(results) == (944, 2_331_851, 1_004_394, 0)
    assert (results.summary["excluded"], results.summary["warnings"]) == (561, [])
    assert "fraction_anterior_cerebral_artery_left" in results.table("subjects")
    reference = pd.read_csv(shared_data / "reference/stroke_brglm2.csv")
    assert len(reference) == 300 * 4
    for term, rows in reference.groupby("term"):
        voxels = tuple(rows[axis].to_numpy() for axis in "ijk")
        for column, stat in STATISTICS.items():
            found = values(results.image(term, stat))[voxels]
            np.testing.assert_allclose(found, rows[column], rtol=0, atol=1e-5)
