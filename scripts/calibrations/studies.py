"""Data sets of a model, analysed from the formula on as a study would be."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, ndimage, special

from calibrations.cohorts import Cohort, patterns, smooth_noise, standardised
from calibrations.models import KINDS, Model
from waldmap.analysis.hypotheses import Tested, obstacle, tested
from waldmap.analysis.questions import ask
from waldmap.base.errors import InputError
from waldmap.cohort.design.matrix import Design, build_design
from waldmap.cohort.included import Cohort as Included
from waldmap.config.settings import Inference, Settings
from waldmap.inference.problem import Layout, Problem
from waldmap.stats.basis import split_design
from waldmap.stats.bits import pack
from waldmap.stats.fit import fit_patterns
from waldmap.stats.links import LINKS

_SERIAL = 0.7  # the correlation between a person's consecutive visits


@dataclass(frozen=True)
class DataSet:
    problem: Problem
    layout: Layout
    test: Tested


@dataclass(frozen=True)
class NullStudy:
    """The tested variable follows lesion volume and the site, and no lesion besides."""

    model: Model
    cohort: Cohort

    @classmethod
    def of(cls, model: Model, cohort: Cohort, rng: np.random.Generator) -> "NullStudy":
        return cls(model, cohort.rows(rng.permutation(len(cohort.table))[: model.people]))

    def data_set(
        self, rng: np.random.Generator, planted: float = 0, attempts: int = 100
    ) -> DataSet:
        """Covariates that waldmap would refuse, as where a cell is empty, are drawn again.

        ``planted`` is an effect of the tested regressor, per standard deviation of its residual.
        """
        for _ in range(attempts - 1):
            with suppress(InputError):
                return self._data_set(rng, planted)
        return self._data_set(rng, planted)

    def _data_set(self, rng: np.random.Generator, planted: float) -> DataSet:
        model, count = self.model, self.model.people
        scans = {"": 1, "uneven": 3, "yearly": rng.integers(1, 5, count)}[model.visits]
        person = np.repeat(np.arange(count), scans)
        visit = np.arange(len(person)) - np.searchsorted(person, person)
        table = self._table(rng, person, visit)

        asked, joint = model.tested, isinstance(model.tested, list)
        contrasts = {"asked": asked[1:]} if asked[0] == "=" else {}
        design = build_design(model.formula, table, contrasts)
        chosen = ("asked" if joint or contrasts else asked,)
        inference = Inference(
            chosen, permutations=1, statistic=model.statistic, alternative=model.alternative
        )
        settings = Settings(
            "", "", "", "", joint={"asked": asked} if joint else {}, inference=inference
        )
        questions = ask(design, settings)
        (term,) = (questions.terms[label] for label in questions.tested)
        people = person if model.visits else None
        blocks = table["site"].cat.codes.to_numpy() if model.blocks else None
        included = Included(design=design, blocks=blocks, people=people)
        if refusal := obstacle(included, "", term):
            raise InputError(refusal)

        rows = np.array(term.rows)
        lesioned = self._lesions(rng, table, person, _effects(rng, design, rows, model, planted))
        bits, layout = patterns(lesioned)
        test = tested(included, term, inference, lesioned.sum(axis=(1, 2, 3)))
        return DataSet(Problem(bits, design.matrix, model.link, "mean", people), layout, test)

    def _table(
        self, rng: np.random.Generator, person: np.ndarray, visit: np.ndarray
    ) -> pd.DataFrame:
        model, v = self.model, self.cohort.v
        site = _sites(self.cohort, rng, max(model.sites, 1))
        follows = model.confounding * v + 0.5 * rng.normal(size=site.max() + 1)[site] * site.any()
        time = np.array([0, 0.25, 1])[visit] if model.visits == "uneven" else visit * 1.0
        table = self.cohort.table.iloc[person].reset_index(drop=True)
        table = table.assign(site=pd.Categorical(site[person]), visit=visit, time=time)
        for name in "xw":
            z = rng.normal(size=len(v))
            if model.varying:
                z = 0.8 * z[person] + 0.6 * _wandering(rng, visit)
                table[name] = KINDS[model.kind](follows[person] + 0.2 * time, z, rng)
            else:
                table[name] = KINDS[model.kind](follows, z, rng)[person]
        return table

    def _lesions(
        self, rng: np.random.Generator, table: pd.DataFrame, person: np.ndarray, effects: np.ndarray
    ) -> np.ndarray:
        """The real lesions, which over visits wander in size or grow at each person's own rate.

        Where there are ``effects``, a third of the voxels are simulated from their fits instead.
        """
        model, change = self.model, np.zeros(len(person))
        if model.visits and model.of_time:
            change = 0.35 * _wandering(rng, table["visit"].to_numpy())
        elif model.visits:
            rate = rng.gamma(2, 0.05, model.people)[person]
            change = rate * table["time"].to_numpy() + 0.1 * rng.normal(size=len(person))
        lesioned = self.cohort.liability[person] > -change.clip(max=0.9)[:, None, None, None]
        if effects.any():
            region, eta, bank = self._region
            noise = bank[rng.permutation(len(bank))[: model.people]][person]
            if model.visits:
                noise = (
                    0.9 * noise + np.sqrt(0.19) * bank[rng.integers(len(bank), size=len(person))]
                )
            log_chance = LINKS[model.link].log_mean(eta[person] + effects[:, None])
            lesioned[:, region] = special.log_ndtr(noise) < log_chance
        return lesioned

    @cached_property
    def _region(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its voxels, their fitted η on age, sex and v, and smooth noise to draw from."""
        lesioned = self.cohort.liability > 0
        region = lesioned.any(axis=0) & ~lesioned.all(axis=0)
        region.flat[np.flatnonzero(region)[region.sum() // 3 :]] = False
        design = np.column_stack([np.ones(len(lesioned)), self.cohort.table])
        fit = fit_patterns(pack(lesioned[:, region].T), design, np.eye(4), link=self.model.link)
        box = region[ndimage.find_objects(region.astype(int))[0]]
        bank = smooth_noise(np.random.default_rng(0), 8 * len(lesioned), box.shape, 0.8)[:, box]
        return region, design @ np.nan_to_num(fit.effect).T, bank


def _effects(
    rng: np.random.Generator, design: Design, rows: np.ndarray, model: Model, planted: float
) -> np.ndarray:
    """What is added to η: a random combination of the columns with x that the hypothesis allows."""
    own = np.array([bool({"x", "w"} & set(used)) for used in design.variables])
    scales, found = design.matrix[:, own].std(axis=0), np.zeros(len(design.matrix))
    if own.any() and (allowed := linalg.null_space(rows[:, own] / scales)).size:
        combination = design.matrix[:, own] / scales @ allowed @ rng.normal(size=allowed.shape[1])
        found += model.effect * standardised(combination)
    own_part = split_design(design.matrix, rows)[0][:, 0] if planted else found
    return found + planted * own_part / (own_part.std() or 1)


def _wandering(rng: np.random.Generator, visit: np.ndarray) -> np.ndarray:
    """Standard normal at every visit, and correlated with the visit before."""
    values = rng.normal(size=len(visit))
    for number in range(1, visit.max() + 1):
        at = np.flatnonzero(visit == number)
        values[at] = _SERIAL * values[at - 1] + np.sqrt(1 - _SERIAL**2) * values[at]
    return values


def _sites(cohort: Cohort, rng: np.random.Generator, count: int) -> np.ndarray:
    """Of unequal size. They differ in the size of their lesions, and in where those lie."""
    if count == 1:
        return np.zeros(len(cohort.v), int)
    half = cohort.liability[:, : cohort.liability.shape[1] // 2] > 0
    side = standardised(np.log1p(half.sum(axis=(1, 2, 3))))
    order = np.argsort(cohort.v + side + 2 * rng.normal(size=len(side)))
    shares = rng.dirichlet(np.full(count, 2))
    sites = np.repeat(np.arange(count), 1 + rng.multinomial(len(order) - count, shares))
    return sites[np.argsort(order)]
