"""A second reading opens only new and changed images, and gives all that a first one does."""

import os
import shutil
import time
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import nibabel as nib
import nrrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from image_cohort import AFFINE, SHAPE, assert_holds, flipped, masks, moved, nifti, save, write
from waldmap.base.errors import InputError
from waldmap.cohort.images import kept as keeping
from waldmap.cohort.images import runs, scan
from waldmap.cohort.images.binary import Lesion, Rule
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.kept import Kept
from waldmap.cohort.images.overlays import Atlas
from waldmap.cohort.images.sources import ImageSource
from waldmap.cohort.patterns import tally
from waldmap.cohort.patterns.growth import Earlier
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.cohort.patterns.reading import read_lesions

TRUTH, OTHER = masks(8), masks(1, seed=9)[0]
CENTRED = moved(by=(-2, 0, 0))  # x = 0 runs through the middle


def outcome(sources, **options):
    try:
        return read_lesions(sources, **options)
    except InputError as error:
        return error.problems


def assert_same(found, expected):
    assert type(found) is type(expected), found
    if isinstance(found, Lesions):
        found, expected = asdict(found), asdict(expected)
        for name in ("checksums", "fingerprints"):  # in their order
            assert repr(found.pop(name)) == repr(expected.pop(name))
    np.testing.assert_equal(found, expected)


class Reader:
    """Reads as the workflow does, and holds each result against a fresh reading."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.file, self.opened = folder / "work", folder / "kept.zip", []
        opener = scan.open_image
        monkeypatch.setattr(scan, "open_image", lambda *a: self.opened.append(a[0]) or opener(*a))

    def __call__(self, sources, **options):
        """The names of the images that were opened."""
        fresh, earlier = outcome(sources, **options), None
        self.opened.clear()
        rule = Rule(options.get("threshold"), options.get("lesion_labels"))
        kept = Kept(rule, [source.path for source in sources], [self.file])
        with suppress(InputError):
            earlier = Earlier(Lesions.load(self.folder, verify=True))
        self.last = outcome(sources, **options, kept=kept, earlier=lambda: earlier, n_jobs=2)
        assert_same(self.last, fresh)
        kept.save(self.file)
        if isinstance(self.last, Lesions):
            self.last.save(self.folder)
        return sorted(Path(path).name.split(".")[0] for path in self.opened)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return Reader(tmp_path, monkeypatch)


@pytest.fixture
def sources(tmp_path, read):
    sources = write(tmp_path, [nifti(mask, CENTRED) for mask in TRUTH], ".nii")
    assert len(read(sources)) == 8
    return sources


def test_subjects_come_and_go_in_any_order(tmp_path, read):
    sources = write(tmp_path, TRUTH)
    for chosen, opened in [
        ([1, 3, 4], "s1 s3 s4"),
        ([1, 3, 4, 5], "s5"),
        ([0, 1, 2, 3, 4, 5], "s0 s2"),
        ([5, 2, 0, 4, 1, 3], ""),
        ([5, 0, 4, 3], ""),
        ([5, 0, 2, 4, 3], "s2"),  # so what was no longer needed had gone
    ]:
        assert read([sources[place] for place in chosen]) == opened.split()
        assert_holds(read.last, TRUTH[chosen])


def overwrite(path, content):
    """In place, with the same size and modification time."""
    before = Path(path).stat()
    assert len(content) == before.st_size
    Path(path).write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def test_an_image_overwritten_under_its_old_size_and_time(read, sources):
    overwrite(sources[3].path, nifti(OTHER, CENTRED).to_bytes())
    assert read(sources) == ["s3"]


@pytest.mark.parametrize("link", ["file", "folder"])
def test_a_link_that_leads_to_another_file_of_the_same_age(tmp_path, read, monkeypatch, link):
    for name, truth in ("a", TRUTH), ("b", TRUTH[::-1]):
        (tmp_path / name).mkdir()
        write(tmp_path / name, truth, ".nii")
    stamp = keeping.stamp
    monkeypatch.setattr(keeping, "stamp", lambda path: (s := stamp(path)) and [s[0], 0, 0, *s[3:]])
    path, inner = tmp_path / "link", "s0.nii" * (link == "file")
    sources = [ImageSource(f"s{i}", str(tmp_path / "a" / f"s{i}.nii")) for i in (1, 2)]
    sources.append(ImageSource("s0", str(path if inner else path / "s0.nii")))
    for name, opened in ("a", 3), ("b", 1):
        path.unlink(missing_ok=True)
        path.symlink_to(tmp_path / name / inner)
        assert len(read(sources)) == opened


@pytest.mark.parametrize(("named", "changed"), [("hdr", "img"), ("img", "hdr"), ("nhdr", "raw")])
def test_the_second_file_of_an_image(tmp_path, read, sources, named, changed):
    for name, volume, affine in ("pair", TRUTH[0], CENTRED), ("new", OTHER, AFFINE):
        if named == "nhdr":
            header = {"space": "RAS", "space directions": CENTRED[:3, :3], "encoding": "raw"}
            header["space origin"] = CENTRED[:3, 3]
            nrrd.write(str(tmp_path / f"{name}.nhdr"), volume.astype(np.uint8), header)
        else:
            save(nifti(volume, affine, kind=nib.Nifti1Pair), tmp_path / f"{name}.img")
    sources[0] = ImageSource("s0", str(tmp_path / f"pair.{named}"))
    assert (read(sources), read(sources)) == (["pair"], [])
    overwrite(tmp_path / f"pair.{changed}", (tmp_path / f"new.{changed}").read_bytes())
    assert read(sources) == ["pair"]


def test_an_orientation_file_that_comes_and_goes(tmp_path, read, sources):
    savemat(tmp_path / "s2.mat", {"mat": np.dstack([AFFINE, 2 * AFFINE])})
    assert (read(sources), read(sources)) == (["s2"], [])
    assert "SPM's .mat file places" in read.last.warnings[0]
    (tmp_path / "s2.mat").unlink()
    assert read(sources) == ["s2"]


def test_an_image_that_changes_while_it_is_read_is_not_kept(tmp_path, sources):
    link = tmp_path / "link.nii"
    link.symlink_to(sources[0].path)
    kept = Kept(Rule(), [str(link), sources[2].path])
    link.unlink()
    link.symlink_to(sources[1].path)
    scan.read_ahead(kept, 1)
    assert kept.unread() == [str(link)]


def test_reading_waits_out_the_tick_of_a_coarse_clock(monkeypatch):
    waits = []
    monkeypatch.setattr(time, "sleep", waits.append)
    monkeypatch.setattr(time, "time", lambda: 1000.5)
    for changed in (1000, 900, 5000):
        monkeypatch.setattr(keeping, "stamp", lambda _, at=changed: [1, 0, at * 10**9, 1])
        Kept(Rule(), ["a.nii"])
    assert waits == [1.5, 0, 2]


def test_settings_that_only_place_the_lesions_open_no_image(tmp_path, read, sources):
    mask = save(nifti(~OTHER, CENTRED), tmp_path / "mask.nii")
    atlases = [nifti((1 + volume).astype(np.uint8), CENTRED) for volume in (OTHER, ~OTHER)]
    for options in [
        {"mask": mask},
        {},
        {"min_lesions": 3},
        {"min_lesions": "20%", "atlas": atlases[0]},
        {"atlas": atlases[1]},
        {"mirror": "left"},
        {"mirror": "right"},
        {"min_lesions": 100},
    ]:
        assert read(sources, **options) == []
    people = [replace(source, person=place // 2) for place, source in enumerate(sources)]
    assert read(people, min_lesions=2) == []


def test_another_rule_or_release_reads_every_image(tmp_path, read, monkeypatch):
    sources = write(tmp_path, (TRUTH * (1 + OTHER)).astype(np.uint8))
    for rule in {"threshold": 0}, {"threshold": 1.5}, {"lesion_labels": (1, 5)}, {"threshold": 0}:
        assert (len(read(sources, **rule)), read(sources, **rule)) == (8, [])
    monkeypatch.setattr(keeping, "__version__", "99")
    assert len(read(sources, threshold=0)) == 8


def test_new_images_that_change_the_studys_grid(tmp_path, read):
    shifted = [nifti(mask, moved(CENTRED, (2, 1, 0))) for mask in TRUTH[3:]]
    images = [flipped(nifti(TRUTH[0], CENTRED)), *(nifti(m, CENTRED) for m in TRUTH[1:3]), *shifted]
    sources, grids = write(tmp_path, images), set()
    for chosen, opened in ([1, 2], 2), ([0, 1], 1), ([0, 1, 2, 3], 2), (range(8), 4):
        assert len(read([sources[place] for place in chosen], resample="nearest")) == opened
        grids.add(read.last.grid)
    assert len(grids) == 3
    assert read(sources) == [] and "on another grid" in read.last[0]


def test_warnings_and_errors_are_repeated_and_only_faulty_images_reread(tmp_path, read, sources):
    odd = [np.where(OTHER, np.nan, 0), -0.25 * OTHER, TRUTH[0], np.ones(SHAPE), OTHER + 2.0]
    for source, values in zip(sources[1:], odd, strict=False):
        save(nifti(values, CENTRED), source.path)
    Path(sources[6].path).write_bytes(Path(sources[6].path).read_bytes()[:-9])
    Path(sources[7].path).unlink()
    assert len(read(sources)) == 7
    assert read(sources) == ["s5", "s6", "s7"]
    assert "every voxel is 1" in "".join(read.last)
    assert read(sources[:4]) == [] and len(read.last.warnings) == 3
    (tmp_path / "again.nii").symlink_to(sources[0].path)
    shared = [*sources[:3], ImageSource("again", str(tmp_path / "again.nii"))]
    assert (read(shared), read(shared)) == (["again"], [])
    assert "share one image" in read.last[0]


def test_a_4d_file_is_read_each_time(tmp_path, read):
    path = save(nifti(np.moveaxis(TRUTH, 0, -1)), tmp_path / "all.nii")
    for count in (6, 8):
        assert read([ImageSource(str(i), path, i) for i in range(count)]) == ["all"]


def test_a_file_name_that_is_not_utf8(tmp_path, read, sources):
    sources[0] = ImageSource("s0", shutil.move(sources[0].path, f"{tmp_path}/\udce9.nii"))
    assert (read(sources), read(sources)) == (["\udce9"], [])


def test_no_damage_to_the_kept_file_passes(read, sources):
    whole, paths = read.file.read_bytes(), [source.path for source in sources]
    good = Kept(Rule(), paths, [read.file])
    for place in range(0, len(whole), 5):
        changed = whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        read.file.write_bytes(changed if place % 16 else whole[:place])
        assert Kept(Rule(), paths, [read.file])._entries in ({}, good._entries)
    read.file.write_bytes(whole[:-40])
    assert len(read(sources)) == 8


@pytest.mark.parametrize("name", ["bits.npy", "lesions.npz", "lesions.json"])
@pytest.mark.parametrize("damage", ["cut", "changed", "deleted"])
def test_damaged_patterns_are_not_built_on(read, sources, name, damage):
    read(sources[:6])
    path = read.folder / name
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.unlink()
    if damage != "deleted":
        path.write_bytes(content[: len(content) // 2] if damage == "cut" else content)
    assert read(sources) == ["s6", "s7"]


def tallied(truth, mask, least, earlier=None):
    atlas = Atlas.named(np.arange(truth[0].size, dtype=np.int32).reshape(mask.shape) % 3, {})
    totals = tally.Tally([None] * len(truth), Grid(mask.shape, (1, 1, 1)), mask, atlas)
    for subject, volume in enumerate(truth):
        totals.add(subject, Lesion(runs.to_edges(np.flatnonzero(volume.ravel(order="F")))))
    return totals.finish(least, {}, [], earlier, 2)


@settings(max_examples=50)
@given(st.integers(0, 2**32), st.sampled_from([5, 63, 64, 65, 128, 200]), st.integers(0, 70))
def test_grown_patterns_are_those_found_afresh(seed, before, added):
    rng, subjects, shape = np.random.default_rng(seed), before + added, (4, 5, 3)
    kinds = rng.random((before, 12)) < rng.choice([0, 0.01, 0.03, 0.5, 1], 12)
    news = rng.random((added, 60)) < rng.choice([0, 0.02, 0.9])
    truth = np.vstack([kinds[:, rng.integers(12, size=60)], news]).reshape(-1, *shape)
    truth[:, 0, 0, 0] = np.arange(subjects) < 4  # so that a voxel is always analysed
    mask = rng.random(shape) < 0.9
    narrower = mask & (rng.random(shape) < rng.choice([0.8, 1]))
    mask[0, 0, 0] = narrower[0, 0, 0] = True
    inserted = np.insert(
        np.arange(before), rng.integers(before, size=added), np.arange(before, subjects)
    )
    order = [np.arange(subjects), inserted, rng.permutation(subjects)][rng.integers(3)]
    earlier, least = tallied(truth[:before], mask, int(rng.integers(1, 4))), int(rng.integers(1, 4))
    fresh = tallied(truth[order], narrower, least)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tally, "find_patterns", None)  # which only a fresh start calls
        grown = tallied(truth[order], narrower, least, Earlier(earlier))
    assert_same(grown, fresh)
    assert_holds(grown, truth[order], narrower, least)
