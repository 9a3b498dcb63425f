"""What a study asks of its design besides single terms: joint tests, predictions and curves."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from waldmap.base.errors import InputError
from waldmap.config.settings import Settings, Value
from waldmap.results.summary import Term
from waldmap.stats.basis import IN_SPAN

if TYPE_CHECKING:
    from waldmap.cohort.design.matrix import Design

CURVE_POINTS = 17


class Scenario(Struct, frozen=True):
    """The cohort with some covariates set, as the columns of the design that then differ."""

    values: dict[str, Value]
    changes: list[tuple[int, list[float]]]  # one number, if it is everyone's

    @classmethod
    def of(cls, design: "Design", values: Mapping[str, Value], where: str) -> "Scenario":
        columns = enumerate(design.at(values, where).T)
        differing = ((j, new) for j, new in columns if not np.array_equal(new, design.matrix[:, j]))
        return cls(dict(values), [(j, (c if np.ptp(c) else c[:1]).tolist()) for j, c in differing])

    def matrix(self, design: list[list[float]]) -> np.ndarray:
        changed = np.array(design)
        for j, column in self.changes:
            changed[:, j] = column
        return changed


class Curve(Struct, frozen=True):
    observed: list[Value]  # a covariate's value in each subject
    scenarios: list[Scenario]  # the cohort at each level, or at values across its range


class Questions(Struct, frozen=True):
    """All by label."""

    terms: dict[str, Term]  # the design's columns, the named contrasts, and the joint tests
    tested: list[str]  # those that `inference.terms` chooses, and the joint tests
    predictions: dict[str, Scenario]
    comparisons: dict[str, tuple[str, ...]]
    warnings: list[str]


def ask(design: "Design", settings: Settings) -> Questions:
    """Raises InputError with every problem of these settings."""
    from waldmap.cohort.included import single_terms

    problems: list[str] = []
    warnings: list[str] = []
    described = zip(design.labels, design.names, design.kinds, design.weights, strict=True)
    terms = {
        label: Term(name, kind, row.tolist(), variables=_variables(design, row))
        for label, name, kind, row in described
    }
    tested = [design.labels[i] for i in design.select(single_terms(design, settings))]
    for name, label in _labels("joint", settings.joint, design.labels, warnings).items():
        try:
            terms[label] = _joint(design, settings.joint[name], f"joint.{name}")
            tested.append(label)
        except InputError as error:
            problems += error.problems

    labels, predictions = _labels("predictions", settings.predictions, [], warnings), {}
    for name, values in settings.predictions.items():
        try:
            predictions[labels[name]] = Scenario.of(design, values, f"predictions.{name}")
            warnings += _beyond_the_cohort(design, values, f"predictions.{name}")
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    comparisons = {
        label: tuple(labels[other] for other in settings.comparisons[name])
        for name, label in _labels("comparisons", settings.comparisons, [], warnings).items()
    }
    return Questions(terms, tested, predictions, comparisons, warnings)


def curves(design: "Design") -> dict[str, Curve]:
    found = {}
    for name, column in design.frame.items():
        values = column.drop_duplicates().sort_values().to_numpy()
        if column.dtype.kind in "fiu" and len(values) > 2:
            values = np.linspace(values[0], values[-1], CURVE_POINTS)
        with suppress(InputError):  # such as a number that the formula turns into levels
            scenarios = [Scenario.of(design, {name: value}, "") for value in values.tolist()]
            found[name] = Curve(column.tolist(), scenarios)
    return found


def _variables(design: "Design", weights: np.ndarray) -> tuple[str, ...]:
    return tuple(dict.fromkeys(n for j in np.flatnonzero(weights) for n in design.variables[j]))


def _joint(design: "Design", parts: tuple[str, ...], key: str) -> Term:
    """Contrasts that follow from the others, as one of all three pairs does, are left out."""
    rows: list[np.ndarray] = []
    for row in design.weights[design.select(parts, key)]:
        units = np.array([other / np.linalg.norm(other) for other in (*rows, row)])
        if np.linalg.matrix_rank(units, IN_SPAN) > len(rows):
            rows.append(row)
    hypotheses, variables = (
        tuple(row.tolist() for row in rows),
        _variables(design, np.abs(rows).sum(0)),
    )
    return Term(", ".join(parts), "joint", [], hypotheses=hypotheses, variables=variables)


def _beyond_the_cohort(design: "Design", values: Mapping[str, Value], key: str) -> Iterator[str]:
    from waldmap.cohort.table.cells import number
    from waldmap.cohort.table.reader import meant

    for name, value in values.items():
        column = design.frame[meant(name.strip().strip("`"), design.frame.columns)]
        amount = number(str(value).strip(), ".") if column.dtype.kind in "fiu" else None
        if amount is not None and not column.min() <= amount <= column.max():
            yield (
                f"{key}: {name} = {value} is outside the cohort's range, {column.min():g} to "
                f"{column.max():g}, so this map is an extrapolation. Check the value and its unit."
            )


def _labels(
    key: str, names: Mapping[str, object], taken: list[str], warnings: list[str]
) -> dict[str, str]:
    from waldmap.cohort.design.term_labels import alphanumeric, unique_labels

    labels = dict(zip(names, unique_labels([*taken, *names])[len(taken) :], strict=True))
    warnings += [
        f"{key}.{name}: its maps are labelled {label}."
        for name, label in labels.items()
        if label != alphanumeric(name)
    ]
    return labels
