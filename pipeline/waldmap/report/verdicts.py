"""What the report says of each term."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from waldmap.base.prose import counted, listed, number, percent
from waldmap.cohort.images.grid import Grid
from waldmap.figures.quality import RARE
from waldmap.figures.scene import Scene
from waldmap.report import answers
from waldmap.report.listings import Listing, cell, cluster_listings, region_listing
from waldmap.report.methods import critical_text, forming
from waldmap.results import names
from waldmap.results.maps import values
from waldmap.results.reader import Results, summary_of
from waldmap.results.summary import Summary, Term
from waldmap.results.survival import (
    CORRECTIONS,
    Criterion,
    adjustments,
    criteria,
    strongest,
    term_name,
    tested_terms,
    without_test,
)

_COMPANIONS = {"tstar": "{t}*", "chi2": "χ²", "t": "{t}", "tstarstar": "{t}**", "r": "r"}
# The share of the cohort's lesions, all on one side, from which a finding is called widespread.
_WIDESPREAD = 0.3


@dataclass(frozen=True)
class Verdict:
    label: str
    name: str
    criterion: Criterion
    voxels: int
    brief: str
    question: str
    answer: str  # in plain words, if anything survives
    power: str
    sentence: str
    basis: str
    forming: str  # how its clusters were formed
    error_rates: list[list[str]]
    cautions: list[str]
    corrections: list[list[str]]  # name, critical value and survivors; the deciding one first
    peak: list[float] | None
    surviving: Listing
    rest: Listing
    regions: Listing | None


def headlines(results: Results) -> list[str]:
    """Each tested term's finding in a line, survivors first; then the names of the others."""
    found = []
    for term in tested_terms(results):
        criterion = criteria(results, term)[0]
        voxels = int(criterion.passes(values(results.image(term, criterion.stat))).sum())
        found.append((not voxels, f"{term}: {_brief(voxels)} {criterion}."))
    lines = [line for _, line in sorted(found, key=lambda entry: entry[0])]
    title, rest = adjustments(results)
    return lines + [f"{title}, mapped too: {listed(rest)}."] * bool(rest)


def judge(
    results: Results, term: str, volumes: Mapping[str, NDArray], scene: Scene, rare: NDArray
) -> Verdict:
    """``volumes`` holds the term's maps by statistic; ``rare`` marks rarely lesioned voxels."""
    summary, corrections = summary_of(results), criteria(results, term)
    criterion = corrections[0]
    about, symbol = summary.terms[term], summary.config.wald_symbol
    main, surviving = volumes[about.main], criterion.passes(volumes[criterion.stat])
    voxels, positive = int(surviving.sum()), int((main[surviving] > 0).sum())
    clusters, grid = results.clusters(term), Grid.of(results.mask)

    sentence = f"{_brief(voxels).capitalize()} {criterion}"
    if voxels:
        signs = {"positive": positive, "negative": voxels - positive}
        split = " and ".join(f"{count:,} {sign}" for sign, count in signs.items() if count)
        if voxels in signs.values():
            split = "all " * (voxels > 1) + ("positive" if positive else "negative")
        sentence += f": {number(voxels * grid.voxel_mm3 / 1000)} ml"
        sentence += f", {split}" * (about.kind != "joint")
    if peak := strongest(results, term, volumes):
        named = {"score": "s*"} if about.ranked_by == "score" else {}
        first, *companions = (
            _equation(name.format(t=symbol), volumes[stat][peak.voxel])
            for stat, name in (named | _COMPANIONS).items()
            if stat in volumes
        )
        sign = ("", "positive ", "negative ")[criterion.side]
        sentence += f". The strongest {sign}value is {first}, {answers.place(peak, scene)}"
        sentence += f", where {listed(companions)}" * bool(companions)

    cautions = _cautions(results, term, int(without_test(about, criterion, volumes).sum()))
    if doubtful := int(rare[surviving].sum()):
        who = "people" if summary.people else "subjects"
        cautions.append(
            f"In {doubtful:,} of the surviving voxels, fewer than {RARE} {who} have a lesion "
            f"(or fewer than {RARE} have none), so the result there rests on very few people."
        )
    answer = power = ""
    if voxels:
        found = np.sign(np.where(surviving, main, 0))
        cautions += _widespread(summary, scene, scene.grid.take(found))
        if term in tested_terms(results):
            peak = strongest(results, term, volumes, surviving=True)
            answer = answers.answer(summary, term, found, peak, scene, grid.voxel_mm3 / 1000)
    if "detectable" in volumes:
        power = answers.power(results, term, criterion, volumes["detectable"])
    regions = None
    if names.term_table_name(term, "regions") in summary.tables:
        regions = region_listing(results.regions(term), criterion, symbol)
    return Verdict(
        term,
        term_name(results, term),
        criterion,
        voxels,
        _brief(voxels),
        answers.question(summary, term),
        answer,
        power,
        sentence + ".",
        _basis(about, symbol),
        forming(summary, about),
        _error_rates(about),
        cautions,
        [
            [
                CORRECTIONS[each.stat],
                critical_text(summary, about, each),
                f"{each.passes(volumes[each.stat]).sum():,}",
            ]
            for each in corrections
        ],
        peak.position if peak else None,
        *cluster_listings(clusters, results.peaks(term), criterion, scene, symbol),
        regions,
    )


def _brief(voxels: int) -> str:
    if not voxels:
        return "nothing survives"
    return f"{counted(voxels, 'voxel')} {'survives' if voxels == 1 else 'survive'}"


def _basis(about: Term, symbol: str) -> str:
    """Which statistic the clusters and the corrections rest on."""
    main, text = f"{symbol}*", ""
    if about.kind == "joint":
        df = len(about.hypotheses)
        main, text = (
            "χ²",
            f"A joint test on {counted(df, 'degree')} of freedom, without a sign. ",
        )
    if not about.permutations:
        return text + "Not permuted, so no family-wise correction (see inference.permutations)."
    scored, draws = about.ranked_by == "score", counted(about.permutations, "permutation")
    text += f"Clusters and family-wise p rest on {'the score s*' if scored else main} in {draws}"
    return text + f"; p, q and the pictures on {main}" * scored + "."


def _error_rates(about: Term) -> list[list[str]]:
    """A row per band of lesion counts, with a cell per level."""
    rows: dict[str, list[str]] = {}
    for found in about.uncorrected_error:
        remark = " (too often)" * found.too_high
        rows.setdefault(found.lesions, [found.lesions]).append(f"{100 * found.rate:.1f}%{remark}")
    return list(rows.values())


def _widespread(summary: Summary, scene: Scene, signs: NDArray) -> list[str]:
    """``signs`` is ±1 in the surviving voxels of the upright grid."""
    used = {name for term in summary.terms.values() for name in term.variables}
    share = max(scene.count[signs == sign].sum() for sign in (1, -1)) / scene.count.sum()
    if share < _WIDESPREAD or used & answers.LESION_SIZE:
        return []
    return [
        f"The surviving voxels hold {percent(share)} of all the cohort's lesions. So this term may "
        "go with the size of a lesion, and not with its place. To ask where lesions of the same "
        "size go, add log1p(lesion_mm3) to the formula."
    ]


def _cautions(results: Results, term: str, missing: int) -> list[str]:
    about = summary_of(results).terms[term]
    cautions, alpha = list(about.cautions), summary_of(results).config.inference.alpha
    if about.permutations and 1 / (1 + about.permutations) > alpha:
        cautions.append(
            f"With {counted(about.permutations, 'permutation')} no p can be as small as "
            f"{alpha:g}, so nothing could have survived. Raise inference.permutations."
        )
    if failed := about.failed_permutation_fits:
        cautions.append(
            f"{counted(failed, 'fit')} failed in the permutations, which can only have made the "
            "family-wise p-values larger."
        )
    if failed := about.failed_bootstrap_fits:
        cautions.append(f"{counted(failed, 'fit')} failed in the bootstrap.")
    if missing:
        share = percent(missing / summary_of(results).voxels)
        cautions.append(f"No test was possible in {counted(missing, 'analysed voxel')} ({share}).")
    return cautions


def _equation(name: str, value: float) -> str:
    return f"{name}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{cell('tstar', value)}"
