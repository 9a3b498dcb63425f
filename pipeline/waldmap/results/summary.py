"""summary.json: what was run, on what, with which versions."""

import os
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path

from msgspec import Struct
from msgspec.structs import asdict, replace

from waldmap.base.prose import counted
from waldmap.base.version import __version__
from waldmap.config.settings import Settings, Value
from waldmap.results.names import FORMAT_VERSION

_PACKAGES = "dask formulaic matplotlib nibabel nilearn numba numpy pandas scipy snakemake"


class ErrorRate(Struct, frozen=True):
    """How often a term's uncorrected p was at most ``level`` in its permutations."""

    lesions: str  # of the voxels in question, such as "5 to 9"
    level: float
    rate: float
    too_high: bool


class Term(Struct, frozen=True, omit_defaults=True):
    name: str
    kind: str
    weights: list[float]
    statistics: tuple[str, ...] = ()
    permutations: int | None = None
    failed_permutation_fits: int | None = None
    failed_bootstrap_fits: int | None = None
    permuted_statistic: str | None = None
    scheme: str | None = None  # how its variables were drawn
    within: bool = False  # whether that was within blocks
    hypotheses: tuple[list[float], ...] = ()  # a joint test's contrasts, in place of ``weights``
    variables: tuple[str, ...] = ()  # the table's columns that it is made from
    tested: bool = False  # whether it is a joint test, or `inference.terms` chose it
    drawn: tuple[str, ...] = ()  # those that its permutations drew
    ties: int = 0  # the permutations that were the data over again
    smallest_p: float | None = None  # that a family-wise correction could give
    uncorrected_error: tuple[ErrorRate, ...] = ()
    cautions: tuple[str, ...] = ()
    # By correction, and for "fdr": the statistic, cluster size, mass or TFCE score from which a
    # finding survives. None where nothing could.
    critical: dict[str, float | None] = {}

    @property
    def rows(self) -> list[list[float]]:
        """The contrasts that it tests: one, unless it is a joint test."""
        return list(self.hypotheses) or [self.weights]

    @property
    def main(self) -> str:
        return "chi2" if self.kind == "joint" else "tstar"

    @property
    def ranked_by(self) -> str:
        """The statistic whose clusters are listed."""
        return "score" if self.permuted_statistic == "score" else self.main


class StatusCount(Struct, frozen=True):
    code: int
    voxels: int


class TableColumns(Struct, frozen=True):
    text_columns: list[str]


class Outcome(Struct, frozen=True):
    """The part of the summary that no setting of the figures changes."""

    subjects: int
    excluded: int
    voxels: int
    configurations: int
    not_converged: int
    separated: int
    status: dict[str, StatusCount]
    terms: dict[str, Term]
    tables: dict[str, TableColumns]
    id_column: str
    oriented: bool
    nan_voxels: int
    warnings: list[str]
    inputs: dict[str, str]
    readings: dict[str, str] = {}
    people: int | None = None  # with repeated scans, of which ``subjects`` is then the number
    predictions: dict[str, dict[str, Value]] = {}
    comparisons: dict[str, tuple[str, ...]] = {}
    min_lesions: int | None = None  # the count that a percentage came to
    mirrored: int | None = None  # with `mirror`, how many scans were
    atlas_name: str | None = None  # of an atlas given by name, as it reads in a sentence
    atlas_reference: str | None = None

    @property
    def rows(self) -> str:
        """Who was analysed, as it reads in a sentence."""
        if self.people is None:
            return counted(self.subjects, "subject")
        return f"{counted(self.subjects, 'scan')} of {self.people:,} people"

    @property
    def cautions(self) -> list[str]:
        """Those of the tested terms, each once, after the labels that it is about."""
        about: dict[str, list[str]] = {}
        for label, term in self.terms.items():
            for caution in term.cautions if term.tested else ():
                about.setdefault(caution, []).append(label)
        return [f"{', '.join(labels)}: {caution}" for caution, labels in about.items()]


class Summary(Outcome, frozen=True, kw_only=True):
    format_version: int
    config: Settings
    versions: dict[str, str]

    def heading(self, prediction: str) -> str:
        settings = [f"{name} = {value}" for name, value in self.predictions[prediction].items()]
        return f"{prediction}: {', '.join(settings) or 'as observed'}"


def summarise(outcome: Outcome, settings: Settings, inputs: Mapping[str, str]) -> Summary:
    # Results get shared, and the folders above the working directory mean nothing elsewhere.
    here = os.path.join(Path.cwd(), "")  # noqa: PTH118
    read = {path.removeprefix(here): sha for path, sha in {**inputs, **outcome.inputs}.items()}
    versions = {"waldmap": __version__, "python": platform.python_version()}
    versions |= {package: version(package) for package in _PACKAGES.split()}
    found = asdict(replace(outcome, inputs=read))
    return Summary(**found, format_version=FORMAT_VERSION, config=settings, versions=versions)
