"""How often each correction finds something where there is nothing, in generated models."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np

from calibrations.cohorts import Cohort, Loop, Row
from calibrations.models import Model, generated_model
from calibrations.studies import DataSet, NullStudy
from waldmap.base.errors import InputError
from waldmap.config.settings import Inference
from waldmap.inference import uncorrected
from waldmap.inference.permutation import PermutationTest, map_maxima
from waldmap.inference.pvalues import chi2_logp, fdr_logp, normal_logp
from waldmap.inference.wald import wald_heights

ALPHA = 0.05
PERMUTATIONS = 19  # so p is 0.05 exactly if the data beat them all
HIGH = 7.5  # per cent: a model with a rate above this is run again, on twice as many fresh sets
FDR_EVERY = 4  # FDR needs the main fit, so it is measured in one data set of so many
CORRECTIONS = ("peak", "size", "mass", "tfce")


def percentages(found: list, digits: int = 1) -> str:
    return " / ".join(f"{100 * rate:.{digits}f}" for rate in np.atleast_1d(np.nanmean(found, 0)))


def findings(data: DataSet, seed: int) -> np.ndarray:
    """Whether each correction finds anything; whether FDR does, and does so without the study's
    own check objecting; and the share of voxels with an uncorrected p ≤ ALPHA."""
    problem, hypothesis, layout = data.problem, data.test.hypothesis(), data.layout
    settings, k = Inference(seed=seed, statistic=data.test.statistic), len(hypothesis.rows)
    test = PermutationTest(problem, hypothesis, settings, Loop())
    wald = cache(lambda: wald_heights(problem, hypothesis, few_fits=True))
    values = test.score.statistics(problem.bits, test.fits) if test.score else wald()
    observed = map_maxima(
        np.nan_to_num(abs(values) if hypothesis.joint else values),
        layout,
        settings,
        k,
        hypothesis.side,
    )
    rejected = np.ones(len(CORRECTIONS), bool)
    for maxima in chain(test.maxima(layout, range(5)), test.maxima(layout, range(5, PERMUTATIONS))):
        rejected &= maxima[:4] < observed
        if not rejected.any():  # no further permutation could change an answer
            break
    if seed % FDR_EVERY:
        return np.array([*rejected, np.nan, np.nan, np.nan])

    logp = normal_logp(wald(), hypothesis.side) if k == 1 else chi2_logp(wald() ** 2, k)
    voxels = np.bincount(layout.pattern_of_voxel)
    fdr = unflagged = (10 ** -fdr_logp(logp, voxels, "bh") <= ALPHA).any()
    if fdr:
        checked = uncorrected.check(problem, layout, test.permutation, seed, range(PERMUTATIONS))
        rates = uncorrected.error_rates(checked)
        unflagged = rates is None or not rates[1].any()
    return np.array([*rejected, fdr, unflagged, np.average(10**-logp <= ALPHA, weights=voxels)])


def rates(study: NullStudy, key: tuple[int, ...], data_sets: range) -> np.ndarray:
    """The means of `findings`, in per cent."""
    sets = ((study.data_set(np.random.default_rng([*key, i])), i) for i in data_sets)
    return 100 * np.nanmean([findings(*each) for each in sets], axis=0)


def generated_study(
    cohorts: Mapping[str, Cohort], seed: int, number: int, one_sided: bool = False
) -> NullStudy:
    """A model whose covariates waldmap keeps refusing, as too many for its cohort, is replaced."""
    rng = np.random.default_rng([seed, number])
    while True:
        model = generated_model(rng, {name: len(c.table) for name, c in cohorts.items()})
        if one_sided and isinstance(model.tested, list):
            continue
        model = replace(model, alternative=("greater", "less")[number % 2]) if one_sided else model
        study = NullStudy.of(model, cohorts[model.lesions], rng)
        try:
            tests = [study.data_set(rng, attempts=2).test for _ in range(5)]
        except InputError:
            continue
        return replace(study, model=replace(model, statistic=tests[0].statistic))


def error_study(
    cohorts: Mapping[str, Cohort],
    seed: int,
    numbers: range,
    data_sets: int,
    one_sided: bool = False,
) -> Iterator[Row]:
    measures = [*CORRECTIONS, "fdr", "fdr_unflagged", "uncorrected"]
    yield ["number", *Model.__dataclass_fields__, *measures, *(f"again_{m}" for m in measures)]
    for number in numbers:
        study = generated_study(cohorts, seed, number, one_sided)
        found = [*rates(study, (seed, number), range(data_sets))]
        if max(*found[:4], found[5]) > HIGH:
            found += [*rates(study, (seed, number), range(data_sets, 3 * data_sets))]
        cells = [f"{rate:.2f}" for rate in found] + [""] * (2 * len(measures) - len(found))
        yield [str(number), *map(str, vars(study.model).values()), *cells]
