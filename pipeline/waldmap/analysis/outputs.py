"""From fitted patterns to maps, tables and a summary, for the workflow and for Python alike."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Protocol

import nibabel as nib
import numpy as np
import pandas as pd
from msgspec.structs import replace

from waldmap.analysis import subject_tables as tables
from waldmap.analysis.curves import curve_table
from waldmap.analysis.power import detectable_map
from waldmap.analysis.regions import region_tables
from waldmap.analysis.stages import layout_of
from waldmap.analysis.statistics import Fits, critical_values, described, tests_of
from waldmap.analysis.study import Study
from waldmap.base.progress import progress
from waldmap.base.status import Status
from waldmap.cohort.images.atlases.catalogue import ATLASES
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.corrections import MAP_OF
from waldmap.config.settings import Inference
from waldmap.inference.estimates import Estimates
from waldmap.inference.space.cluster_table import Anatomy
from waldmap.inference.term import TermResults, describe_term
from waldmap.results import names
from waldmap.results.maps import ESTIMATE, LABEL, MapMaker
from waldmap.results.summary import Outcome, StatusCount, TableColumns, Term

ImageMaker = Callable[[], nib.Nifti1Image]
Described = tuple[Term, TermResults]

_MOST_TERMS = 2  # at once, since each holds all of its maps


class Destination(Protocol):
    def add_images(self, images: Mapping[str, ImageMaker]) -> None: ...

    def add_table(self, name: str, table: pd.DataFrame) -> None: ...


class _Writer:
    """Hands results over, and keeps what the summary says of them."""

    def __init__(self, lesions: Lesions, estimates: Estimates, destination: Destination) -> None:
        self.maker, self.destination = MapMaker(lesions.grid, lesions.voxels), destination
        self.status = estimates.status[lesions.pattern_of_voxel]
        self.tables: dict[str, TableColumns] = {}

    def table(self, name: str, table: pd.DataFrame) -> None:
        self.destination.add_table(name, table)
        self.tables[name] = TableColumns(tables.text_columns(table))

    def maps(
        self, entity: str, label: str, maps: Mapping[str, np.ndarray], notes: Mapping[str, str]
    ) -> None:
        make = {s: partial(self.maker.statistic, s, maps[s], notes.get(s, "")) for s in maps}
        self.destination.add_images({names.statmap(label, s, entity): make[s] for s in maps})

    def partly_defined(self, voxels: np.ndarray) -> None:
        self.status[voxels & (self.status == Status.FITTED)] = Status.PARTLY_DEFINED


def describe(
    study: Study,
    lesions: Lesions,
    fits: Fits,
    regions: Fits | None,
    settings: Inference,
    destination: Destination,
    threads: int,
) -> Outcome:
    """Hand over the results one term at a time, and return the analysis's part of the summary."""
    estimates, layout = fits.estimates, layout_of(lesions)
    grid, writer = lesions.grid, _Writer(lesions, estimates, destination)
    anatomy = Anatomy(layout, grid.affine_mm, lesions.counts, grid.voxel_mm3, lesions.atlas)
    terms, voxels = {}, np.bincount(lesions.pattern_of_voxel, minlength=len(lesions.bits))
    test_of = tests_of(study, fits, voxels, settings)

    def describe_one(label: str) -> Described:
        statistics, null, fdr_p = test_of(label)
        found = describe_term(statistics, anatomy, settings, null)
        maps, critical = found.maps, critical_values(statistics, null, fdr_p, settings)
        if label in study.tested and label not in study.joint:
            fitted = study, lesions, estimates
            maps["detectable"] = detectable_map(label, *fitted, null, critical, settings)
        term = described(label, study, tuple(maps), estimates, null, settings.alpha)
        return replace(term, critical=critical), found

    each = _in_order(describe_one, study.terms, min(threads, _MOST_TERMS))
    for label, (term, found) in zip(progress(list(study.terms), "Making maps"), each, strict=True):
        terms[label] = term
        writer.maps("contrast", label, found.maps, _notes(term, settings))
        writer.table(names.term_table_name(label, "clusters"), found.clusters)
        writer.table(names.term_table_name(label, "peaks"), found.peaks)
        writer.partly_defined(found.undefined)
        if len(term.variables) == 1 and term.variables[0] in study.curves and len(found.strongest):
            pattern = lesions.bits[lesions.pattern_of_voxel[found.strongest[0]]]
            x, y, z = layout.world(found.strongest, grid.affine_mm)[0]
            curve = curve_table(study, term.variables[0], pattern).assign(x=x, y=y, z=z)
            writer.table(names.term_table_name(label, "curve"), curve)
    _write_probabilities(study, estimates.probability, lesions.pattern_of_voxel, writer)
    if regions is not None:
        for label, table in region_tables(study, lesions, regions, settings):
            writer.table(names.term_table_name(label, "regions"), table)

    maker, status = writer.maker, writer.status
    codes = lesions.status.copy()
    codes.flat[lesions.voxels] = status
    volumes = {
        names.LESION_COUNT: lambda: grid.image(lesions.counts.astype(np.float32), ESTIMATE),
        names.MASK: lambda: maker.image(np.ones(len(status), np.float32), LABEL),
        names.STATUS: lambda: grid.image(codes.astype(np.float32), LABEL),
    }
    if (minority := lesions.people_minority) is not None:
        volumes[names.MINORITY_COUNT] = lambda: grid.image(minority.astype(np.float32), ESTIMATE)
    destination.add_images(volumes)
    writer.table("subjects", tables.subjects_table(study, lesions))
    writer.table("design", tables.design_table(study))
    writer.table("excluded", tables.excluded_table(study))

    voxels_by_code = np.bincount(codes.ravel(), minlength=len(Status))
    atlas = ATLASES.get(lesions.atlas_name or "")
    return Outcome(
        subjects=len(study.subjects),
        excluded=len(study.excluded["subject"]),
        voxels=len(lesions.voxels),
        configurations=len(lesions.bits),
        not_converged=int(np.sum(estimates.status == Status.NOT_CONVERGED)),
        separated=int(np.sum(estimates.status == Status.SEPARATED)),
        status={c.name.lower(): StatusCount(int(c), int(voxels_by_code[c])) for c in Status},
        terms=terms,
        tables=writer.tables,
        id_column=study.id_column,
        oriented=grid.oriented,
        nan_voxels=lesions.nan_voxels,
        warnings=[*study.warnings, *lesions.warnings],
        inputs=lesions.checksums,
        readings=study.readings | lesions.readings,
        people=None if study.model.people is None else max(study.model.people) + 1,
        predictions={label: scenario.values for label, scenario in study.predictions.items()},
        comparisons=study.comparisons,
        min_lesions=lesions.min_lesions,
        mirrored=None if lesions.mirrored is None else int(lesions.mirrored.sum()),
        atlas_name=atlas.title if atlas else None,
        atlas_reference=atlas.reference if atlas else None,
    )


def _in_order(
    function: Callable[[str], Described], labels: Iterable[str], threads: int
) -> Iterator[Described]:
    """Unlike `Executor.map`, this gets no further ahead of its reader than its threads are many."""
    with ThreadPoolExecutor(threads) as pool:
        started: deque[Future[Described]] = deque()
        for label in labels:
            started.append(pool.submit(function, label))
            if len(started) == threads:
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def _notes(term: Term, settings: Inference) -> dict[str, str]:
    """What a map's header says that its name does not."""
    basis = f"{term.permutations} permutations of {term.permuted_statistic}"
    notes = {stat: f"family-wise by {name}: {basis}" for name, stat in MAP_OF.items()}
    deciding = f"{settings.corrections[0]} FWE of {term.ranked_by}" if term.permutations else "FDR"
    return notes | {
        "thresholded": f"{term.main} where {deciding} <= {settings.alpha:g}",
        "detectable": f"size of effect with 80% power under {deciding}",
    }


def _write_probabilities(
    study: Study, probabilities: np.ndarray, pattern: np.ndarray, writer: _Writer
) -> None:
    of = dict(zip(study.predictions, probabilities.T, strict=True))
    found = [("prediction", label, {"probability": values}) for label, values in of.items()]
    with np.errstate(all="ignore"):
        for label, (first, second) in study.comparisons.items():
            both = of[first] - of[second], of[first] / of[second]
            found.append(("comparison", label, dict(zip(names.COMPARISONS, both, strict=True))))
        for entity, label, maps in found:
            maps = {stat: values.astype(np.float32)[pattern] for stat, values in maps.items()}
            for values in maps.values():
                values[np.isinf(values)] = np.nan  # a ratio beyond float32
                writer.partly_defined(np.isnan(values))
            writer.maps(entity, label, maps, {})
