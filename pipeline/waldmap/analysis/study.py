"""What the table, the formula and the settings decide, as records that pass between jobs."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from waldmap.analysis.hypotheses import Tested, tested
from waldmap.analysis.questions import Curve, Scenario, ask, curves
from waldmap.config.settings import Inference, Settings, keys_of
from waldmap.inference.problem import Problem
from waldmap.results.summary import Term

if TYPE_CHECKING:
    from waldmap.cohort.included import Cohort

Cell = str | int | float | bool | None


class ModelJob(Struct, frozen=True, dict=True):
    link: str
    estimator: str
    design: list[list[float]]
    people: list[int] | None

    @cached_property
    def matrix(self) -> np.ndarray:
        return np.array(self.design)

    def problem(self, bits: np.ndarray) -> Problem:
        people = None if self.people is None else np.array(self.people)
        return Problem(bits, self.matrix, self.link, self.estimator, people)


class FitJob(Struct, frozen=True):
    """All that the fits depend on, besides the patterns."""

    model: ModelJob
    weights: list[list[float]]
    root_terms: list[int]
    bootstrap_terms: list[int]
    bootstrap: int
    seed: int
    joint: list[list[list[float]]]
    scenarios: list[Scenario]


class ScoreJob(Struct, frozen=True):
    """All that a term's null fit and its s* depend on, besides the patterns."""

    model: ModelJob
    tested: Tested


class PermutationJob(Struct, frozen=True):
    """All that a term's permutation depends on, besides the patterns and its own number."""

    model: ModelJob
    tested: Tested
    settings: Inference

    def without_clusters(self) -> "PermutationJob":
        seed, statistic = self.settings.seed, self.settings.statistic
        peaks = Inference(seed=seed, statistic=statistic, corrections=("peak",))
        return replace(self, settings=peaks)


class Study(Struct, frozen=True):
    id_column: str
    subjects: list[str]
    covariates: dict[str, list[Cell]]  # by column, the ID first; None where a cell is missing
    excluded: dict[str, list[Cell]]
    columns: list[str]
    model: ModelJob
    terms: dict[str, Term]  # by label, the joint tests last
    tested: dict[str, Tested]  # by label: what `inference.terms` chooses, and the joint tests
    drawn: Inference  # the settings that a permutation depends on
    predictions: dict[str, Scenario]
    comparisons: dict[str, tuple[str, ...]]
    curves: dict[str, Curve]  # by covariate, if there are predictions
    warnings: list[str]
    readings: dict[str, str]

    @classmethod
    def of(cls, cohort: "Cohort", settings: Settings, volumes: np.ndarray) -> "Study":
        design, given = cohort.design, settings.inference
        assert design is not None, "a cohort without problems has a design"
        questions, cells = ask(design, settings), cohort.covariates.astype(object)
        people = None if cohort.people is None else cohort.people.tolist()
        return cls(
            id_column=cohort.id_column,
            subjects=cohort.subjects,
            covariates=cells.where(cells.notna(), None).to_dict("list"),
            excluded=cohort.excluded.to_dict("list"),
            columns=design.columns,
            model=ModelJob(settings.link, settings.estimator, design.matrix.tolist(), people),
            terms=questions.terms,
            tested={
                label: tested(cohort, questions.terms[label], given, volumes)
                for label in questions.tested
            },
            drawn=Inference(**keys_of("permute", given), corrections=_computed(given.corrections)),
            predictions=questions.predictions,
            comparisons=questions.comparisons,
            curves=curves(design) if questions.predictions else {},
            warnings=[*cohort.warnings, *questions.warnings],
            readings=cohort.readings,
        )

    @property
    def design(self) -> list[list[float]]:
        return self.model.design

    @property
    def joint(self) -> list[str]:
        return [label for label, test in self.tested.items() if test.joint]

    @property
    def scored(self) -> list[str]:
        return [label for label, test in self.tested.items() if test.statistic == "score"]

    def fit_job(self, settings: Settings) -> FitJob:
        inference, places = settings.inference, list(self.terms)
        single = [places.index(label) for label, test in self.tested.items() if not test.joint]
        return replace(
            self.plain_fit_job(),
            root_terms=single if inference.likelihood_root else [],
            bootstrap_terms=single if inference.bootstrap else [],
            bootstrap=inference.bootstrap,
            seed=inference.seed if inference.bootstrap else 0,
            scenarios=list(self.predictions.values()),
        )

    def plain_fit_job(self) -> FitJob:
        """The fit with its tests, and nothing more."""
        weights = [term.weights for term in self.terms.values() if term.kind != "joint"]
        joint = [self.tested[label].rows for label in self.joint]
        return FitJob(self.model, weights, [], [], 0, 0, joint, [])

    def score_jobs(self) -> dict[str, ScoreJob]:
        model = replace(self.model, estimator="mean")  # every null model's
        return {label: ScoreJob(model, self.tested[label].scored()) for label in self.scored}

    def permutation_job(self, label: str) -> PermutationJob:
        test = self.tested[label]
        return PermutationJob(self.model, test, replace(self.drawn, statistic=test.statistic))

    def permutation_jobs(self, settings: Settings) -> dict[str, PermutationJob]:
        chosen = self.tested if settings.inference.permutations else {}
        return {label: self.permutation_job(label) for label in chosen}


def _computed(corrections: tuple[str, ...]) -> tuple[str, ...]:
    """Peak, size and mass cost next to nothing, so choosing among them permutes nothing anew."""
    return ("peak", "size", "mass", *(name for name in corrections if name == "tfce"))
