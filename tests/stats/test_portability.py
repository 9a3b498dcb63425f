"""The kernels on a plainer processor, and where few folders can be written."""

import os
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import waldmap
from studies import command
from waldmap.stats.simd import jit

SCRIPT = """
import numpy as np, waldmap
from waldmap.stats.simd.lanes import LANES
given = np.load("given.npz")
found = [waldmap.fit_arrays(**given, link=link).tstar for link in ("probit", "logit", "cloglog")]
np.save("found.npy", found)
print("lanes:", LANES)
"""


def test_a_generic_processor_with_an_unwritable_home_gives_the_same_statistics(tmp_path):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(80), rng.normal(size=(80, 3))])
    responses = rng.random((80, 101)) < rng.uniform(0.02, 0.9, 101)
    np.savez(tmp_path / "given.npz", responses=responses, design=design)
    environment = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], os.devnull)
    environment |= {"TMPDIR": str(tmp_path), "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert "lanes: 8" in command(tmp_path, sys.executable, "-c", SCRIPT, env=environment).text
    assert len(list(tmp_path.glob("waldmap-*/**/*.nbi"))) == 2
    for link, found in zip(
        ("probit", "logit", "cloglog"), np.load(tmp_path / "found.npy"), strict=True
    ):
        expected = waldmap.fit_arrays(responses, design, link=link).tstar
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


@pytest.fixture
def homeless(monkeypatch, tmp_path):
    """Not even root can make a folder under /dev/null."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setattr(jit.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(jit, "_cache_folder", jit._cache_folder.__wrapped__)


def test_a_folder_that_others_can_write_is_no_cache_and_kernels_still_run(homeless, tmp_path):
    shared = tmp_path / f"waldmap-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    assert jit.kernel(lambda x: x + 1)(1) == 2
    assert not list(shared.iterdir())


def test_an_edit_to_any_kernel_file_changes_the_cache(homeless, monkeypatch, tmp_path):
    monkeypatch.setattr(jit, "__file__", str(tmp_path / "simd" / "jit.py"))
    Path(tmp_path, "callee.py").write_text("a = 1")
    before = jit._cache_folder()
    Path(tmp_path, "callee.py").write_text("a = 2")
    assert jit._cache_folder() != before
