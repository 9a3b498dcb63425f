"""The kernels on a plainer processor, and where few folders can be written."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

import waldmap
from studies import command
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_patterns
from waldmap.stats.simd import jit
from waldmap.stats.solver import solve

SCRIPT = """
import numpy as np, waldmap
from waldmap.stats.simd.lanes import LANES
given = np.load("given.npz")
found = [waldmap.fit_arrays(**given, link=link).tstar for link in ("probit", "logit", "cloglog")]
np.save("found.npy", found)
print("lanes:", LANES)
"""
TOGETHER = """
import os, pathlib, time
from waldmap.stats.simd.jit import kernel

@kernel
def double(x):
    return 2 * x

pathlib.Path(f"{os.getpid()}.ready").touch()
deadline = time.monotonic() + 60
while len(list(pathlib.Path().glob("*.ready"))) < 2 and time.monotonic() < deadline:
    time.sleep(0.001)
assert double(2) == 4
print("compiled:", len(double.stats.cache_misses))
"""


def test_a_generic_processor_with_an_unwritable_home_gives_the_same_statistics(tmp_path):
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(80), rng.normal(size=(80, 3))])
    responses = rng.random((80, 101)) < rng.uniform(0.02, 0.9, 101)
    np.savez(tmp_path / "given.npz", responses=responses, design=design)
    environment = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], os.devnull)
    environment |= {"TMPDIR": str(tmp_path), "NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert "lanes: 8" in command(tmp_path, sys.executable, "-c", SCRIPT, env=environment).text
    assert len(list(tmp_path.glob("waldmap-*/**/*.nbi"))) == 4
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


def test_read_only_patterns_need_no_kernel_of_their_own():
    bits, design = pack(np.eye(8, dtype=bool)), np.ones((8, 1))
    fit_patterns(bits, design, np.eye(1))
    before = list(solve.signatures)
    bits.flags.writeable = False
    fit_patterns(bits, design, np.eye(1))
    assert solve.signatures == before


def test_of_jobs_that_start_together_one_compiles_and_the_others_load(tmp_path):
    (tmp_path / "job.py").write_text(TOGETHER)
    with ThreadPoolExecutor() as pool:
        words, env = (sys.executable, "job.py"), {"NUMBA_CACHE_DIR": str(tmp_path)}
        jobs = [pool.submit(command, tmp_path, *words, env=env) for _ in range(2)]
    first, second = sorted((job.result().text for job in jobs), key=lambda text: text[-2])
    assert first.endswith("compiled: 0\n")
    assert second.endswith("compiled: 1\n")
    assert "Compiling for this processor" in second
