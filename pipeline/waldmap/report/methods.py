"""A methods paragraph that says what one run did."""

from collections.abc import Iterator
from dataclasses import dataclass

from waldmap.base.prose import counted, listed
from waldmap.results.reader import Results, summary_of
from waldmap.results.summary import Summary
from waldmap.results.survival import term_name, tested_terms

# A reference is listed if the paragraph holds its key.
REFERENCES = {
    "Benjamini & Hochberg, 1995": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal Statistical "
    "Society B 57, 289–300.",
    "Benjamini & Yekutieli, 2001": "Benjamini Y, Yekutieli D (2001). The control of the false "
    "discovery rate in multiple testing under dependency. Annals of Statistics 29, 1165–1188.",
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
    "Nichols & Holmes, 2002": "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for "
    "functional neuroimaging: a primer with examples. Human Brain Mapping 15, 1–25. "
    "doi:10.1002/hbm.1058",
    "Potter, 2005": "Potter DM (2005). A permutation test for inference in logistic regression "
    "with small- and moderate-sized data sets. Statistics in Medicine 24, 693–708.",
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
_FDR = {"bh": "Benjamini & Hochberg, 1995", "by": "Benjamini & Yekutieli, 2001"}


@dataclass(frozen=True)
class Methods:
    text: str
    references: list[str]


def describe_methods(results: Results) -> Methods:
    summary = summary_of(results)
    text = " ".join([*_data(summary), *_model(summary), *_inference(results)])
    return Methods(text, [reference for key, reference in REFERENCES.items() if key in text])


def _data(summary: Summary) -> Iterator[str]:
    config = summary.config
    left_out = f", after {summary.excluded:,} with missing data were left out"
    yield (
        f"Binary lesion maps of {counted(summary.subjects, 'subject')} were analysed with "
        f"waldmap {summary.versions['waldmap']}{left_out if summary.excluded else ''}."
    )
    if config.threshold is not None:
        yield f"Values above {config.threshold:g} counted as lesion."
    for column, changes in config.recode.items():
        readings = [
            f"“{old}” as {'missing' if new is None else new}" for old, new in changes.items()
        ]
        if readings:
            yield f"In {column}, we read {listed(readings)}."
    if config.resample == "nearest":
        yield "Any image on another grid was resampled by nearest neighbour."
    yield (
        f"The analysis covered the {counted(summary.voxels, 'voxel')}"
        f"{' inside the mask' if config.mask else ''} lesioned in at least "
        f"{counted(config.min_lesions, 'subject')} and not in all."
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
    yield (
        f"Effects were tested with the location-adjusted Wald statistic {config.wald_symbol}* "
        "(Di Caterina & Kosmidis, 2019), with two-sided p-values from the standard normal "
        "distribution."
    )


def _inference(results: Results) -> Iterator[str]:
    inference = summary_of(results).config.inference
    symbol = summary_of(results).config.wald_symbol

    def having(stat: str) -> list[str]:
        return [term for term in tested_terms(results) if stat in results.statistics(term)]

    def names(terms: list[str]) -> str:
        return listed([term_name(results, term) for term in terms])

    yield (
        f"The false discovery rate over the voxels of each map was controlled at "
        f"{inference.alpha:g} ({_FDR[inference.fdr]})."
    )
    yield (
        f"Clusters of each sign were formed at uncorrected p < {inference.cluster_p:g} with "
        f"{inference.connectivity}-connectivity."
    )
    if permuted := having("logpFWE"):
        count = summary_of(results).terms[permuted[0]].permutations or 0
        blocks = f" within levels of {inference.blocks}" if inference.blocks else ""
        yield (
            f"For {names(permuted)}, the family-wise error rate was controlled at "
            f"{inference.alpha:g} by the maximum of |{symbol}*| over voxels (Nichols & Holmes, "
            f"2002) in {counted(count, 'permutation')} of the regressor's residuals{blocks} "
            "(Potter, 2005). A regressor that compares two groups had its labels redrawn instead, "
            "by their odds given the other terms. Findings rest on this correction. The same "
            "permutations gave family-wise p-values for cluster size, cluster mass and "
            "threshold-free cluster enhancement (Smith & Nichols, 2009)."
        )
    if scaled := having("tstarstar"):
        yield (
            f"For {names(scaled)}, {symbol}* was also scaled by its standard deviation in "
            f"{counted(inference.bootstrap, 'parametric bootstrap sample')}, giving {symbol}**; "
            f"all p-values remain those of {symbol}*."
        )
    if rooted := having("r"):
        yield f"The signed likelihood root was also computed for {names(rooted)}."
    if len(tested_terms(results)) > 1:
        yield "No correction was made for the number of terms tested."
