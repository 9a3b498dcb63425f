"""The designs of a hypothesis's permutations, and the findings under them."""

import numpy as np

from waldmap.analysis.hypotheses import tested
from waldmap.analysis.questions import ask
from waldmap.cohort.design.matrix import build_design
from waldmap.cohort.included import Cohort
from waldmap.config.settings import Inference, Settings
from waldmap.inference.conditional.permutation import ConditionalPermutation
from waldmap.inference.problem import Hypothesis
from waldmap.inference.pvalues import fdr_logp
from waldmap.inference.term import describe_term


def describe_alone(statistics, anatomy, settings, null=None):
    """`describe_term`, with the false discovery rate of that term's voxels."""
    voxels = np.bincount(anatomy.layout.pattern_of_voxel)
    statistics.values["logpFDR"] = fdr_logp(statistics.values["logp"], voxels, settings.fdr)
    return describe_term(statistics, anatomy, settings, null)


def designs(permutation, count, seed=0):
    draws = permutation.draws(seed, range(count))
    return np.array([draw.design if draw else permutation.split.design for draw in draws])


def permuted(design, weights, count=40, blocks=None, people=None, seed=0):
    hypothesis = Hypothesis(np.array(weights, float), blocks)
    return designs(ConditionalPermutation(design, hypothesis, people), count, seed)


def permutation_of(table, formula, asked, volumes=None, blocks=None, people=None):
    """As a study sets it up. ``asked`` is a contrast, or a list of terms to test jointly."""
    joint = {"asked": asked} if isinstance(asked, list) else {}
    design = build_design(formula, table, {} if joint else {"asked": asked})
    term = ask(design, Settings("", "", "", "", joint=joint)).terms["asked"]
    cohort = Cohort(design=design, blocks=blocks, people=people)
    volumes = table["v"].to_numpy() if volumes is None else volumes
    test = tested(cohort, term, Inference(permutations=1), volumes)
    return ConditionalPermutation(design.matrix, test.hypothesis(), people), test
