"""What each test's permutations draw, and within which blocks."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from waldmap.cohort.design.rebuild import Recipe
from waldmap.config.settings import Inference
from waldmap.inference.problem import Hypothesis, Variable
from waldmap.results.summary import Term

if TYPE_CHECKING:
    from waldmap.cohort.design.matrix import Design
    from waldmap.cohort.included import Cohort
    from waldmap.inference.conditional.permutation import ConditionalPermutation

_TRIAL_DRAWS = 8  # of which one must differ from the data


class Drawn(Struct, frozen=True):
    """A `Variable` as plain data."""

    names: list[str]
    values: list[list[float]]  # by variable
    factors: tuple[bool, ...]
    columns: list[int]
    recipe: Recipe | None

    @classmethod
    def of(cls, design: "Design", names: Sequence[str]) -> "Drawn":
        uses = {j: set(used) for j, used in enumerate(design.variables) if set(used) & set(names)}
        mixed = any(used - set(names) for used in uses.values())
        found = [_values(design, name) for name in sorted(names)]
        if len(uses) == 1 and not mixed and [factor for _, factor in found] != [True]:
            found = [(design.matrix[:, next(iter(uses))], False)]
        values, factors = zip(*found, strict=True)
        recipe = Recipe.of(design) if mixed else None
        return cls(sorted(names), np.array(values).tolist(), factors, list(uses), recipe)

    def variable(self) -> Variable:
        rebuild = partial(self.recipe.matrices, self.names) if self.recipe else None
        return Variable(np.transpose(self.values), self.factors, np.array(self.columns), rebuild)


class Tested(Struct, frozen=True):
    """A `Hypothesis` as plain data."""

    rows: list[list[float]]
    joint: bool
    drawn: Drawn | None = None
    blocks: list[int] | None = None
    statistic: str = "tstar"
    scheme: str | None = None
    side: int = 0
    adjusts: bool = False  # whether draws also change untested columns

    def scored(self) -> "Tested":
        """What the data's score depends on."""
        return Tested(self.rows, self.joint, self.drawn if self.adjusts else None)

    def hypothesis(self) -> Hypothesis:
        weights = np.array(self.rows if self.joint else self.rows[0])
        blocks = None if self.blocks is None else np.array(self.blocks)
        return Hypothesis(weights, blocks, self.drawn.variable() if self.drawn else None, self.side)


def tested(cohort: "Cohort", term: Term, settings: Inference, volumes: np.ndarray) -> Tested:
    """``volumes`` has the size of each subject's lesion."""
    design, rows = cohort.design, term.rows
    assert design is not None
    joint = term.kind == "joint"
    test = Tested(rows, joint, statistic=settings.statistic, side=0 if joint else settings.side)
    if not settings.permutations:
        return test
    from waldmap.inference.conditional.permutation import ConditionalPermutation

    choices = _choices(cohort, term, volumes)
    for names in choices:
        blocks = _strata(design, names) if cohort.blocks is None else cohort.blocks
        given = None if blocks is None else blocks.tolist()
        test = replace(test, drawn=Drawn.of(design, names), blocks=given)
        permutation = ConditionalPermutation(design.matrix, test.hypothesis(), cohort.people)
        if names is choices[-1] or _serves(permutation, design, term, names):
            break
    refits_fail = "tfce" in settings.corrections and _is_coarse(test, permutation.scheme)
    statistic = "score" if permutation.needs_score or refits_fail else test.statistic
    return replace(
        test, scheme=permutation.scheme, statistic=statistic, adjusts=permutation.split.adjusts
    )


def obstacle(cohort: "Cohort", label: str, term: Term) -> str | None:
    """Why permutation cannot test a term, if it cannot."""
    from waldmap.inference.conditional.permutation import block_numbers
    from waldmap.inference.conditional.regression import Regression
    from waldmap.stats.basis import IN_SPAN, extension, in_span, split_design

    assert cohort.design is not None
    own, null = split_design(cohort.design.matrix, np.array(term.rows))
    if not in_span(np.ones(len(own)), null):
        return (
            f"`inference.permutations` cannot test '{label}': without it the model has no "
            "intercept, so it measures the overall lesion rate, which no permutation changes. "
            "List other terms in `inference.terms`, test a difference between groups in "
            "`contrasts`, or keep the formula's intercept."
        )
    within = Regression.on(null, block_numbers(cohort.blocks, len(own))).residuals(own)
    if extension(within, null[:, :0], IN_SPAN * np.linalg.norm(own, axis=0)).shape != own.shape:
        return (
            f"`inference.blocks`: {'part of ' * (term.kind == 'joint')}'{label}' does not vary "
            "within any block, once the other terms are allowed for, so permuting within "
            "blocks cannot test it. List other terms in `inference.terms`, or name another "
            "column as `inference.blocks`."
        )
    return None


def _choices(cohort: "Cohort", term: Term, volumes: np.ndarray) -> list[list[str]]:
    """The sets of a term's variables that might be drawn: the smallest first, and the whole last.

    Permutations leave what they draw out of their null model, so among sets of one size, those
    that say least about the lesions come first.
    """
    assert cohort.design is not None
    made_from, names = cohort.design.variables, sorted(term.variables)
    if sum(bool(set(used) & set(names)) for used in made_from) == 1:
        return [names]  # such as I(weight / height**2), which is drawn as the column that it is
    columns = np.flatnonzero(np.any(term.rows, axis=0))
    needed = [name for name in names if [name] in (made_from[j] for j in columns)]
    rest = [name for name in names if name not in needed]
    if len(rest) > 1:
        rest.sort(key=lambda name: _association(cohort, name, volumes))
    sizes = range(0 if needed else 1, len(rest) + 1)
    return [[*needed, *others] for size in sizes for others in combinations(rest, size)]


def _serves(
    permutation: "ConditionalPermutation", design: "Design", term: Term, drawn: list[str]
) -> bool:
    """Whether a test may leave some of its variables undrawn. Each must then be in the null model:
    drawing only the denominator of I(x / size) would leave the effect of x in every draw."""
    from waldmap.stats.basis import in_span

    split, kept = permutation.split, [used for used in design.variables if not {*used} & {*drawn}]
    for name in set(term.variables).difference(drawn, *kept):
        if not in_span(_values(design, name)[0], split.fixed):
            return False
    return split.decides and any(permutation.draws(0, [i])[0] for i in range(_TRIAL_DRAWS))


def _values(design: "Design", name: str) -> tuple[np.ndarray, bool]:
    """A variable on the scale on which the formula uses it, if that is one, such as log(x); and
    whether it is a factor. Levels are numbered by their names, whatever the formula's coding."""
    from waldmap.cohort.design import terms

    formula = design.formula
    first, *others = (code for code in formula.factors if name in formula.columns_in(code))
    value = design.frame[name]
    if not others and formula.columns_in(first) == [name] and first not in formula.aliases:
        used = terms.term_value(formula, first, design.frame)
        if not terms.levels_of(used) and terms.as_matrix(used).shape[1] == 1:
            return terms.as_matrix(used)[:, 0], False
        value = terms.unwrapped(used) if terms.levels_of(used) else value
    if value.dtype.kind in "fiub":
        return value.to_numpy(float), False
    return np.unique(np.asarray(value, str), return_inverse=True)[1].astype(float), True


def _association(cohort: "Cohort", name: str, volumes: np.ndarray) -> float:
    """The share of the variance of lesion volume, as normal scores, that a variable explains given
    the terms without it, per column. For one that changes within people, that is within them."""
    from waldmap.inference.conditional.regression import Regression, normal_scores
    from waldmap.stats.basis import orthonormal

    design, block = cohort.design, np.zeros(len(volumes), np.intp)
    assert design is not None
    values, factor = _values(design, name)
    if (people := cohort.people) is not None and len({*zip(people, values, strict=True)}) > len(
        {*people}
    ):
        block = people
    own = values[:, None] == np.unique(values) if factor else normal_scores(values)[:, None]
    others = orthonormal(design.matrix[:, [name not in used for used in design.variables]])[0]
    fits = [Regression.on(z, block) for z in (others, np.hstack([others, own]))]
    before, after = (np.square(f.residuals(normal_scores(volumes)[:, None])).sum() for f in fits)
    added = fits[0].degrees_of_freedom - fits[1].degrees_of_freedom
    return round(float((before - after) / (before + 1e-6) / max(added, 1)), 9)


def _is_coarse(test: Tested, scheme: str) -> bool:
    """Whether a number's draws are so coarse that TFCE of t* errs in about 8% of null studies: in
    a small cohort, many share one value, or the blocks are tiny."""
    assert test.drawn is not None
    values = test.drawn.values[0]
    lump, blocks = np.unique(values, return_counts=True)[1].max(), len(set(test.blocks or [0]))
    coarse = lump > 0.3 * len(values) or len(values) < 5 * blocks
    return bool(scheme == "permuted" and len(values) < 100 and coarse)


def _strata(design: "Design", drawn: list[str]) -> np.ndarray | None:
    """The levels of the largest factor that is not drawn, if it has more than two.

    Within them subjects can be exchanged with no model of how the levels differ.
    """
    found = []
    for name in (name for name in design.frame if name not in drawn):
        own = design.matrix[:, [variables == [name] for variables in design.variables]]
        if own.shape[1] > 1:
            levels, codes = np.unique(own, axis=0, return_inverse=True)
            found += [codes.ravel()] * (2 < len(levels) <= own.shape[1] + 1)
    return max(found, key=np.max, default=None)
