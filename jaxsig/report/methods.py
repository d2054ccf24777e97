"""The methods paragraph of a report, and the works that it cites."""

from jaxsig.report.phrases import Summary, plural

REFERENCES = {
    "Anders and Huber 2010": (
        "Differential expression analysis for sequence count data. Genome Biology 11, R106."
    ),
    "Benjamini and Hochberg 1995": "Controlling the false discovery rate. JRSS B 57, 289–300.",
    "Cao and Kosorok 2011": (
        "Simultaneous critical values for t-tests in very high dimensions. Bernoulli 17, 347–394."
    ),
    "Goeman and Bühlmann 2007": (
        "Analyzing gene expression data in terms of gene sets: methodological issues. "
        "Bioinformatics 23, 980–987."
    ),
    "Guan, Chen and Wong 2020": (
        "Detecting strong signals in gene perturbation experiments. JASA 115, 1747–1755."
    ),
    "Huber 1964": (
        "Robust estimation of a location parameter. Annals of Mathematical Statistics 35, 73–101."
    ),
    "Hemerik, Solari and Goeman 2019": (
        "Permutation-based simultaneous confidence bounds for the false discovery proportion. "
        "Biometrika 106, 635–649."
    ),
    "Langsrud 2005": "Rotation tests. Statistics and Computing 15, 53–60.",
    "Lund et al. 2012": (
        "Detecting differential expression in RNA-sequence data using quasi-likelihood with "
        "shrunken dispersion estimates. SAGMB 11(5)."
    ),
    "Qiu, Chen and Nettleton 2018": (
        "Detecting rare and faint signals via thresholding maximum likelihood estimators. Annals "
        "of Statistics 46, 895–923."
    ),
    "Ritchie et al. 2006": (
        "Empirical array quality weights in the analysis of microarray data. BMC Bioinformatics 7, "
        "261."
    ),
    "Robinson and Oshlack 2010": (
        "A scaling normalization method for differential expression analysis of RNA-seq data. "
        "Genome Biology 11, R25."
    ),
    "Rootzén and Zholud 2015": (
        "Efficient estimation of the number of false positives in high-throughput screening. "
        "Biometrika 102, 695–704."
    ),
    "Storey and Tibshirani 2003": (
        "Statistical significance for genomewide studies. PNAS 100, 9440–9445."
    ),
    "Wang et al. 2017": (
        "Confounder adjustment in multiple hypothesis testing. Annals of Statistics 45, 1863–1894."
    ),
    "Wu and Smyth 2012": (
        "Camera: a competitive gene set test accounting for inter-gene correlation. Nucleic Acids "
        "Research 40, e133."
    ),
}

_NORMALIZATIONS = {
    "median_ratio": "Size factors were medians of ratios (Anders and Huber 2010).",
    "positive_ratio": "Size factors were medians of ratios over positive counts.",
    "tmm": "Size factors were trimmed means of M-values (Robinson and Oshlack 2010).",
    "total": "Size factors were total counts.",
    "trimmed_total": "Size factors were total counts, without the most abundant genes.",
    "median": "Each sample was shifted by its median difference from the genes' means.",
    "given": "Size factors were supplied.",
    "none": "",
}
_TESTS = {
    "robust": "a moderated F test on the null model's deviance residuals, with extreme ones "
    "limited (Huber 1964)",
    "quasi": "a moderated quasi-likelihood F test (Lund et al. 2012)",
    "lr": "a likelihood-ratio test",
    "wald": "a Wald test",
}
_SELECTIONS = {
    "calibrated": "a bound on the false discovery proportion that was calibrated on the same draws",
    "step_down": "step-down with augmentation (Qiu, Chen and Nettleton 2018)",
    "qvalue": "q-values (Storey and Tibshirani 2003)",
}
_ENVELOPE = (
    "a simultaneous bound on the false discovery proportion from the same draws (Hemerik, Solari "
    "and Goeman 2019)"
)
ENRICHMENT = (
    "Sets of genes were tested for enrichment by the weighted sum of their genes' normal scores, "
    "whose variance is that of the correlated noise (Wu and Smyth 2012) plus that of a random set."
)
_SETS = (
    f"{ENRICHMENT} Any change in a set was tested by combining Simes's test with rotation tests of "
    "its sum and of its squares (Langsrud 2005)."
)
_SETS_BY_SCAN = (  # in results of jaxsig 0.1
    "Sets of genes were tested by the same scan within each set, on the same draws: by themselves, "
    "and against the other genes (Goeman and Bühlmann 2007)."
)
_ESTIMATORS = {
    "iteb": "iterated empirical Bayes",
    "truncated_mle": "truncated maximum likelihood",
    "central_matching": "central matching",
}


def _fitting(summary: Summary) -> list[str]:
    settings = summary["settings"]
    model = "mixed model with a random intercept for each group" if settings["groups"] else "model"
    low, weights = settings["min_mean"], summary["samples"].get("weights")
    factors = summary["samples"].get("hidden_factors") or []
    return [
        f"Genes with a mean below {low:.3g} were not tested." if low else "",
        _NORMALIZATIONS[settings["normalization"]],
        f"A {settings['family'].replace('_', ' ')} {model}, with the design "
        f"{settings['design']}, was "
        f"fitted to each of {summary['genes']['tested']:,} genes in "
        f"{len(summary['samples']['names']):,} "
        f"samples, and the comparison was tested by {_TESTS[settings['method']]}.",
        "Samples were weighted by their residual variance (Ritchie et al. 2006)." * bool(weights),
        f"The test adjusted for {plural(len(factors), 'hidden factor')} (Wang et al. 2017)."
        * bool(factors),
    ]


def methods_text(summary: Summary) -> str:
    """What was done, in a paragraph to adapt for a paper."""

    def done(part: str) -> bool:
        return "unavailable" not in summary.get(part, {"unavailable": True})

    settings = summary["settings"]
    sentences = [f"Data were analysed with jaxsig {summary['versions']['jaxsig']}."]
    sentences += _fitting(summary) if summary["kind"] == "run" else []
    sentences.append(
        "p-values were adjusted for the false discovery rate (Benjamini and Hochberg 1995)."
    )
    if done("global_test"):
        against = "its limit for independent genes"
        if resampling := summary.get("resampling"):
            source = " (Langsrud 2005)" * (resampling["scheme"] == "rotation")
            against = (
                f"{settings['resamples']:,} {resampling['description']}{source}, with seed "
                f"{settings['seed']}"
            )
        sentences.append(
            "The global null was tested by multi-level thresholding (Qiu, Chen and Nettleton "
            f"2018), against {against}."
        )
    if done("selected"):
        method = _SELECTIONS.get(
            summary["selected"]["method"], "a critical value (Cao and Kosorok 2011)"
        )
        if summary["selected"]["method"] == "calibrated" and "exact" in summary["resampling"]:
            method = _ENVELOPE + ", which is approximate for these data" * (
                not summary["resampling"]["exact"]
            )
        sentences.append(f"Genes were selected by {method}.")
    if summary.get("sets", {}).get("tested"):
        sentences.append(_SETS if "score" in summary["sets"]["table"]["columns"] else _SETS_BY_SCAN)
    if done("strong"):
        sentences.append(
            "Strong effects were tested against a null of normally distributed effects, "
            "whose spread "
            f"was estimated by {_ESTIMATORS[settings['strong']]} (Guan, Chen and Wong 2020)."
        )
    if done("tail"):
        sentences.append(
            "False positives were estimated from a model of the tail of the p-values "
            "(Rootzén and Zholud 2015)."
        )
    return " ".join(filter(None, sentences))
