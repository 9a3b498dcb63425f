"""A methods paragraph that says what one run did."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from waldmap.base.prose import counted, listed, number
from waldmap.config.corrections import MAP_OF
from waldmap.inference.pvalues import critical_value
from waldmap.results.reader import Results, summary_of
from waldmap.results.summary import Summary, Term
from waldmap.results.survival import (
    Criterion,
    adjustments,
    criteria,
    shown_terms,
    side_of,
    term_name,
    tested_terms,
)

# A reference is listed if the paragraph holds its key.
REFERENCES = {
    "Benjamini & Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal Statistical "
    "Society B 57, 289–300.",
    "Benjamini & Yekutieli, 2001": "Benjamini Y, Yekutieli D (2001). The control of the false "
    "discovery rate in multiple testing under dependency. Annals of Statistics 29, 1165–1188.",
    "Berrett et al. (2020)": "Berrett TB, Wang Y, Barber RF, Samworth RJ (2020). The conditional "
    "permutation test for independence while controlling for confounders. Journal of the Royal "
    "Statistical Society B 82, 175–197.",
    "Di Caterina & Kosmidis, 2019": "Di Caterina C, Kosmidis I (2019). Location-adjusted Wald "
    "statistics for scalar parameters. Computational Statistics & Data Analysis 138, 126–142. "
    "doi:10.1016/j.csda.2019.04.004",
    "Firth, 1993": "Firth D (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, "
    "27–38. doi:10.2307/2336755",
    "Kenne Pagui et al., 2017": "Kenne Pagui EC, Salvan A, Sartori N (2017). Median bias reduction "
    "of maximum likelihood estimates. Biometrika 104, 923–938. doi:10.1093/biomet/asx046",
    "Kosmidis & Firth, 2021": "Kosmidis I, Firth D (2021). Jeffreys-prior penalty, finiteness and "
    "shrinkage in binomial-response generalized linear models. Biometrika 108, 71–82. "
    "doi:10.1093/biomet/asaa052",
    "Liang & Zeger, 1986": "Liang KY, Zeger SL (1986). Longitudinal data analysis using "
    "generalized linear models. Biometrika 73, 13–22.",
    "Nichols & Holmes, 2002": "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for "
    "functional neuroimaging: a primer with examples. Human Brain Mapping 15, 1–25. "
    "doi:10.1002/hbm.1058",
    "Potter, 2005": "Potter DM (2005). A permutation test for inference in logistic regression "
    "with small- and moderate-sized data sets. Statistics in Medicine 24, 693–708.",
    "Puhr et al., 2017": "Puhr R, Heinze G, Nold M, Lusa L, Geroldinger A (2017). Firth's logistic "
    "regression with rare events: accurate effect estimates and predictions? Statistics in "
    "Medicine 36, 2302–2317.",
    "Smith & Nichols, 2009": "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement: "
    "addressing problems of smoothing, threshold dependence and localisation in cluster inference. "
    "NeuroImage 44, 83–98. doi:10.1016/j.neuroimage.2008.03.061",
}
_LINKS = {"probit": "probit", "logit": "logit", "cloglog": "complementary log-log"}
_ESTIMATORS = {
    "mean": "mean bias reduction (Firth, 1993)",
    "jeffreys": "maximum likelihood with the Jeffreys-prior penalty (Kosmidis & Firth, 2021)",
    "median": "median bias reduction (Kenne Pagui et al., 2017)",
    "ml": "maximum likelihood",
}
_CORRECTIONS = {
    "peak": "peak height",
    "size": "cluster size",
    "mass": "cluster mass",
    "tfce": "threshold-free cluster enhancement (Smith & Nichols, 2009)",
}
_SCHEMES = {
    "permuted": "a number's residuals were standardised for unequal variance and permuted, and "
    "unless it was one smooth, symmetric column, its values were reassigned to match their ranks",
    "labels": "the labels of two groups were reassigned by their fitted odds",
    "swapped": "a factor's levels, or several variables, were swapped between pairs by their "
    "fitted odds, with the sampler that Berrett et al. (2020) give for known odds",
    "flipped": "for a variable that changes within people, the signs of each person's residuals "
    "were flipped together",
}
_FDR = {"bh": "Benjamini & Hochberg, 1995", "by": "Benjamini & Yekutieli, 2001"}


@dataclass(frozen=True)
class Methods:
    text: str
    references: list[str]


def describe_methods(results: Results) -> Methods:
    summary = summary_of(results)
    parts = _data(summary), _model(summary), _inference(results), _reach(results)
    text = " ".join(chain(*parts, _estimates(summary)))
    cited = [reference for key, reference in REFERENCES.items() if key in text]
    return Methods(text, sorted(filter(None, [*cited, summary.atlas_reference])))


def forming(summary: Summary, about: Term) -> str:
    """The threshold of a term's clusters. s* has no p-value, and only borrows that threshold."""
    cluster_p, side = summary.config.inference.cluster_p, side_of(summary, about)
    if about.ranked_by != "score":
        return f"at uncorrected {'one-sided ' * bool(side)}p < {cluster_p:g}"
    threshold = critical_value(cluster_p, len(about.rows), side)
    return f"at {_beyond('s*', threshold, about, side)}"


def critical_text(summary: Summary, about: Term, criterion: Criterion) -> str:
    """What it takes to survive. Empty for results that did not record it."""
    name = next((name for name, stat in MAP_OF.items() if stat == criterion.stat), "fdr")
    if name not in about.critical:
        return ""
    if (value := about.critical[name]) is None:
        return "out of reach"
    if name == "size":
        return f"a cluster of {counted(int(value), 'voxel')} or more"
    if name in ("mass", "tfce"):
        return f"a {'cluster mass' if name == 'mass' else 'TFCE score'} above {number(value)}"
    main = "χ²" if about.kind == "joint" else f"{summary.config.wald_symbol}*"
    return _beyond("s*" if criterion.scored else main, value, about, criterion.side)


def _beyond(symbol: str, size: float, about: Term, side: int) -> str:
    if side < 0:
        return f"{symbol} < {0 - size:.2f}".replace("-", "−")
    return f"{symbol if side or about.kind == 'joint' else f'|{symbol}|'} > {size:.2f}"


def _data(summary: Summary) -> Iterator[str]:
    config = summary.config
    left_out = f", after {summary.excluded:,} with missing data were left out"
    yield (
        f"Binary lesion maps {'from' if summary.people else 'of'} {summary.rows} were analysed "
        f"with waldmap {summary.versions['waldmap']}{left_out if summary.excluded else ''}."
    )
    if config.threshold is not None:
        yield f"Values above {config.threshold:g} counted as lesion."
    if config.lesion_labels:
        yield f"Values of {listed(list(map(str, config.lesion_labels)))} counted as lesion."
    for column, changes in config.recode.items():
        readings = [
            f"“{old}” as {'missing' if new is None else new}" for old, new in changes.items()
        ]
        if readings:
            yield f"In {column}, we read {listed(readings)}."
    if config.resample == "nearest":
        yield "Any image on another grid was resampled by nearest neighbour."
    if config.mirror:
        yield _mirroring(summary)
    count = summary.min_lesions or int(config.min_lesions)
    least = f"{count:,} of the people" if summary.people else counted(count, "subject")
    if isinstance(config.min_lesions, str):
        least += f" ({config.min_lesions}, rounded up)"
    yield (
        f"The analysis covered the {counted(summary.voxels, 'voxel')}"
        f"{' inside the mask' if config.mask else ''} lesioned in at least "
        f"{least} and not in all."
    )


def _mirroring(summary: Summary) -> str:
    mirror, noun = summary.config.mirror, "scan" if summary.people else "subject"
    start = f"The lesions of {counted(summary.mirrored or 0, noun)}"
    if isinstance(mirror, dict):
        [(column, value)] = mirror.items()
        return f"{start}, whose {column} was {value}, were mirrored about the plane x = 0."
    return (
        f"{start} were mirrored about the plane x = 0, so that the larger part of each "
        f"{'person' if summary.people else 'subject'}'s lesion lay on the {mirror}."
    )


def _model(summary: Summary) -> Iterator[str]:
    config = summary.config
    yield (
        f"In each voxel, the presence of a lesion was modelled by a binomial generalized linear "
        f"model with the {_LINKS[config.link]} link and the formula “{config.formula}”, "
        f"fitted by {_ESTIMATORS[config.estimator]}."
    )
    for status, cause in [("separated", "had infinite estimates"), ("not_converged", "failed")]:
        if voxels := summary.status[status].voxels:
            yield f"The fit {cause} in {counted(voxels, 'voxel')}, which got no Wald statistic."
    side = config.inference.side
    yield (
        f"Effects were tested with the location-adjusted Wald statistic {config.wald_symbol}* "
        f"(Di Caterina & Kosmidis, 2019), with {'one' if side else 'two'}-sided p-values from the "
        "standard normal distribution."
    )
    if side:
        yield (
            f"Only {'positive' if side > 0 else 'negative'} effects counted, in every correction; "
            "confidence intervals stayed two-sided."
        )
    for label, term in summary.terms.items():
        if term.kind == "joint":
            yield (
                f"The joint test {label} ({term.name}) used the Wald χ² on "
                f"{counted(len(term.hypotheses), 'degree')} of freedom, without adjustment"
                f"{', and has no side' * bool(side)}."
            )
    if summary.people:
        yield (
            f"Scans with the same {config.repeated} were one person's. The estimates took scans as "
            "independent, so effects are population averages. Each variance was the larger of the "
            "sandwich variance over people (Liang & Zeger, 1986) and that under an exchangeable "
            "correlation, with a floor for lesions that do not change, and the statistics were "
            "rescaled to it; this rule is waldmap's own."
        )


def _estimates(summary: Summary) -> Iterator[str]:
    if summary.predictions:
        yield (
            "Predicted probabilities were averaged over the cohort with the named covariates set "
            f"({'; '.join(map(summary.heading, summary.predictions))}), after the intercept was "
            "shifted so that the mean fitted probability equalled each voxel's incidence, as for "
            "the logit link (Puhr et al., 2017)."
        )
    if summary.comparisons:
        pairs = listed([f"{a} against {b}" for a, b in summary.comparisons.values()])
        yield f"Risk differences and ratios were computed for {pairs}."
    if summary.atlas_name:
        cited = _citation(summary.atlas_reference or "")
        yield f"The {summary.atlas_name} gave the regions{cited}."
    if any(name.endswith("_regions") for name in summary.tables):
        yield (
            "The same model was fitted to whether each region of the atlas had any lesion, with "
            "p-values corrected over the regions."
        )


def _citation(references: str) -> str:
    """Some references as the text cites them."""
    found = re.findall(r"(\S+) [A-Z]+ et al\. \((\d{4})\)", references)
    cited = "; ".join(f"{name} et al., {year}" for name, year in found)
    return f" ({cited})" * bool(cited)


def _draws(summary: Summary, permuted: list[str]) -> Iterator[str]:
    """How the permutations were drawn."""
    about = [summary.terms[term] for term in permuted]
    ways = dict.fromkeys(_SCHEMES[term.scheme or "permuted"] for term in about)
    names = list(dict.fromkeys(name for term in about for name in term.drawn))
    within = ""
    if blocks := summary.config.inference.blocks:
        within = f" within levels of {blocks}"
    elif any(summary.terms[term].within for term in permuted):
        within = ", where possible within levels of the largest other factor"
    yield (
        f"Lesions stayed fixed. For each term, a variable{f' ({listed(names)})' * bool(names)} was "
        f"drawn given the other terms{within}{', person by person' * bool(summary.people)}, and "
        "every column that uses it was rebuilt. This extends the permutation of regressor "
        "residuals (Potter, 2005) by a method that is waldmap's own, and is approximate, since the "
        f"variable's distribution is fitted to the same data: {'; '.join(ways)}."
    )
    errors = zip(permuted, (term.uncorrected_error for term in about), strict=True)
    if doubted := [label for label, rates in errors if any(rate.too_high for rate in rates)]:
        yield f"Refits of the permutations found the uncorrected p of {listed(doubted)} too small."


def _inference(results: Results) -> Iterator[str]:
    inference = summary_of(results).config.inference
    symbol = summary_of(results).config.wald_symbol

    def having(stat: str) -> list[str]:
        return [term for term in shown_terms(results) if stat in results.statistics(term)]

    def names(terms: list[str]) -> str:
        return listed([term_name(results, term) for term in terms])

    if untested := adjustments(results)[1]:
        yield (
            f"The study tested {names(tested_terms(results))}. The maps of {names(untested)} "
            "are for description."
        )
    maps = "all the tested terms together" if _pooled(results) else "each map"
    yield (
        f"The false discovery rate over the voxels of {maps} was controlled at "
        f"{inference.alpha:g} ({_FDR[inference.fdr]})."
    )
    about, formed = summary_of(results).terms, defaultdict(list)
    for term in shown_terms(results):
        formed[forming(summary_of(results), about[term])].append(term)
    ways = [way + f" for {names(terms)}" * (len(formed) > 1) for way, terms in formed.items()]
    yield (
        f"{'Clusters' if inference.side else 'Clusters of each sign'} were formed with "
        f"{inference.connectivity}-connectivity"
        f"{', ' * bool(ways)}{'; '.join(ways)}."
    )
    if permuted := [term for term in shown_terms(results) if about[term].permutations]:
        first, *others = (_CORRECTIONS[name] for name in inference.corrections)
        yield (
            f"For {names(permuted)}, the family-wise error rate was controlled at "
            f"{inference.alpha:g} by the maximum {first} (Nichols & Holmes, 2002) in "
            f"{counted(about[permuted[0]].permutations or 0, 'permutation')}. Findings rest on "
            "this correction."
        )
        if others:
            yield f"The same permutations gave family-wise p-values for {listed(others)}."
        scored = [term for term in permuted if about[term].ranked_by == "score"]
        if scored:
            yield (
                f"For {'all these' if scored == permuted else names(scored)}, clusters and "
                "permutations used s*, a score statistic with a correction for skewness that is "
                "waldmap's own."
            )
        if refitted := [term for term in permuted if term not in scored]:
            joint = any(about[term].kind == "joint" for term in refitted)
            yield (
                f"{'Otherwise, each' if scored else 'Each'} permutation refitted the model, and "
                f"used {symbol}*{' or the root of χ²' * joint}."
            )
        yield from _draws(summary_of(results), permuted)
    if scaled := having("tstarstar"):
        yield (
            f"For {names(scaled)}, {symbol}* was also scaled by its standard deviation in "
            f"{counted(inference.bootstrap, 'parametric bootstrap sample')}, giving {symbol}**; "
            f"all p-values remain those of {symbol}*."
        )
    if rooted := having("r"):
        yield f"The signed likelihood root was also computed for {names(rooted)}."
    if _pooled(results) and permuted:
        yield (
            "The family-wise corrections also covered all the tested terms: each term's maxima "
            "were divided by their median and the largest over the terms was taken, with the "
            "permutations paired as for independent terms; this rule is waldmap's own."
        )
    elif len(tested_terms(results)) > 1 and not _pooled(results):
        yield "No correction was made for the number of terms tested."


def _pooled(results: Results) -> bool:
    return any(criteria(results, term)[0].terms > 1 for term in tested_terms(results))


def _reach(results: Results) -> Iterator[str]:
    """What it took to survive, and what could have."""
    summary, tested = summary_of(results), tested_terms(results)
    critical = [
        f"{text} for {term_name(results, term)}"
        for term in tested
        if (text := critical_text(summary, summary.terms[term], criteria(results, term)[0]))
    ]
    if critical:
        yield f"The critical value of the deciding correction was {'; '.join(critical)}."
    if any("detectable" in summary.terms[term].statistics for term in tested):
        yield (
            "The smallest effect detectable with 80% power under that correction was mapped as a "
            "multiple of each voxel's standard error, found by planting effects in simulated "
            "lesions; this approximation is waldmap's own."
        )
