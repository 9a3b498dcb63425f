"""From fitted patterns to maps, tables and a summary, for the workflow and for Python alike."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

import nibabel as nib
import numpy as np
import pandas as pd
from msgspec.structs import replace

from waldmap.analysis import subject_tables as tables
from waldmap.analysis.stages import layout_of
from waldmap.analysis.study import Study
from waldmap.base.progress import progress
from waldmap.base.status import Status
from waldmap.cohort.patterns.lesions import Lesions
from waldmap.config.settings import Inference
from waldmap.inference.estimates import Estimates
from waldmap.inference.permutation import NullMaxima
from waldmap.inference.term import describe_term
from waldmap.results import names
from waldmap.results.maps import ESTIMATE, LABEL, MapMaker
from waldmap.results.summary import Outcome, StatusCount, TableColumns

ImageMaker = Callable[[], nib.Nifti1Image]


class Destination(Protocol):
    def add_images(self, images: Mapping[str, ImageMaker]) -> None: ...

    def add_table(self, name: str, table: pd.DataFrame) -> None: ...


def describe(
    study: Study,
    lesions: Lesions,
    estimates: Estimates,
    nulls: Mapping[str, NullMaxima],
    settings: Inference,
    destination: Destination,
) -> Outcome:
    """Hand over the results one term at a time, and return the analysis's part of the summary."""
    grid, maker = lesions.grid, MapMaker(lesions.grid, lesions.voxels)
    listed: dict[str, TableColumns] = {}

    def add_table(name: str, table: pd.DataFrame) -> None:
        destination.add_table(name, table)
        listed[name] = TableColumns(tables.text_columns(table))

    status = estimates.status[lesions.pattern_of_voxel]
    terms = {}
    for index, label in enumerate(progress(study.terms, "Making maps")):
        column = study.tested.index(label) if label in study.tested else None
        bootstrap_column = column if settings.bootstrap else None
        found = describe_term(
            estimates,
            index,
            layout_of(lesions),
            settings,
            root_column=column if settings.likelihood_root else None,
            bootstrap_column=bootstrap_column,
            null=nulls.get(label),
            affine=grid.affine_mm,
            counts=lesions.counts,
            atlas=lesions.atlas,
            voxel_mm3=grid.voxel_mm3,
        )
        destination.add_images(
            {
                names.statmap(label, stat): partial(maker.statistic, stat, values)
                for stat, values in found.maps.items()
            }
        )
        add_table(names.cluster_table_name(label), found.clusters)
        status[found.undefined & (status == Status.FITTED)] = Status.PARTLY_DEFINED
        null, failures = nulls.get(label), estimates.bootstrap_failures
        terms[label] = replace(
            study.terms[label],
            statistics=tuple(found.maps),
            permutations=len(null.failures) if null else None,
            failed_permutation_fits=int(null.failures.sum()) if null else None,
            failed_bootstrap_fits=(
                None if bootstrap_column is None else int(failures[:, bootstrap_column].sum())
            ),
        )

    codes = lesions.status.copy()
    codes.flat[lesions.voxels] = status
    destination.add_images(
        {
            names.LESION_COUNT: lambda: grid.image(lesions.counts.astype(np.float32), ESTIMATE),
            names.MASK: lambda: maker.image(np.ones(len(status), np.float32), LABEL),
            names.STATUS: lambda: grid.image(codes.astype(np.float32), LABEL),
        }
    )
    add_table("subjects", tables.subjects_table(study, lesions))
    add_table("design", tables.design_table(study))
    add_table("excluded", tables.excluded_table(study))

    voxels_by_code = np.bincount(codes.ravel(), minlength=len(Status))
    return Outcome(
        subjects=len(study.subjects),
        excluded=len(study.excluded["subject"]),
        voxels=len(lesions.voxels),
        configurations=len(lesions.bits),
        not_converged=int(np.sum(estimates.status == Status.NOT_CONVERGED)),
        separated=int(np.sum(estimates.status == Status.SEPARATED)),
        status={c.name.lower(): StatusCount(int(c), int(voxels_by_code[c])) for c in Status},
        terms=terms,
        tables=listed,
        id_column=study.id_column,
        oriented=grid.oriented,
        nan_voxels=lesions.nan_voxels,
        warnings=[*study.warnings, *lesions.warnings],
        inputs=lesions.checksums,
        readings=study.readings | lesions.readings,
    )
