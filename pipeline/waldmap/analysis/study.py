"""What the table, the formula and the settings decide, as records that pass between jobs."""

from typing import TYPE_CHECKING

from msgspec import Struct

from waldmap.config.settings import Inference, Settings
from waldmap.results.summary import Term

if TYPE_CHECKING:
    from waldmap.cohort.roster import Roster

Cell = str | int | float | bool | None


class ModelJob(Struct, frozen=True):
    link: str
    estimator: str
    design: list[list[float]]


class FitJob(ModelJob, frozen=True):
    """All that the fits depend on, besides the patterns."""

    weights: list[list[float]]
    root_terms: list[int]
    bootstrap_terms: list[int]
    bootstrap: int
    seed: int


class PermutationJob(ModelJob, frozen=True):
    """All that a term's permutation depends on, besides the patterns and its own number."""

    weights: list[float]
    blocks: list[int] | None
    settings: Inference


class Study(Struct, frozen=True):
    id_column: str
    subjects: list[str]
    covariates: dict[str, list[Cell]]  # by column, the ID first; None where a cell is missing
    excluded: dict[str, list[Cell]]
    columns: list[str]
    design: list[list[float]]
    terms: dict[str, Term]  # by label
    tested: list[str]  # the labels that `inference.terms` chooses
    blocks: list[int] | None
    warnings: list[str]
    readings: dict[str, str]

    @classmethod
    def of(cls, roster: "Roster", settings: Settings) -> "Study":
        design = roster.design
        assert design is not None, "a roster without problems has a design"
        terms = map(Term, design.names, design.kinds, design.weights.tolist())
        cells = roster.covariates.astype(object)
        return cls(
            id_column=roster.id_column,
            subjects=roster.subjects,
            covariates=cells.where(cells.notna(), None).to_dict("list"),
            excluded=roster.excluded.to_dict("list"),
            columns=design.columns,
            design=design.matrix.tolist(),
            terms=dict(zip(design.labels, terms, strict=True)),
            tested=[design.labels[i] for i in design.select(settings.inference.terms)],
            blocks=None if roster.blocks is None else roster.blocks.tolist(),
            warnings=roster.warnings,
            readings=roster.readings,
        )

    def fit_job(self, settings: Settings) -> FitJob:
        inference = settings.inference
        tested = [list(self.terms).index(label) for label in self.tested]
        return FitJob(
            *(settings.link, settings.estimator, self.design),
            weights=[term.weights for term in self.terms.values()],
            root_terms=tested if inference.likelihood_root else [],
            bootstrap_terms=tested if inference.bootstrap else [],
            bootstrap=inference.bootstrap,
            seed=inference.seed if inference.bootstrap else 0,
        )

    def permutation_jobs(self, settings: Settings) -> dict[str, PermutationJob]:
        given, model = settings.inference, (settings.link, settings.estimator, self.design)
        drawn = Inference(
            seed=given.seed, cluster_p=given.cluster_p, connectivity=given.connectivity
        )
        return {
            label: PermutationJob(*model, self.terms[label].weights, self.blocks, drawn)
            for label in (self.tested if given.permutations else [])
        }
