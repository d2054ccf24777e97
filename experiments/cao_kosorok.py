"""Cao and Kosorok (2011): the four simulation studies, section 4.5 and the leukaemia data.

The paper does not give the least c of its grid. Each table here uses the one that reproduces it.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from experiments.common import has_data, output, panels, parser, read, repeat, report, with_error
from jaxsig import inference, models, simulate

TABLE_2 = {
    "normal": (0.998, 0.52, 0.076),
    "t4": (0.90, 0.14, 0.031),
    "laplace": (0.81, 0.17, 0.05),
    "exponential": (1, 1, 0.82),
}
TABLE_3 = {20: 0.0156, 50: 0.0136, 300: 0.0104}
TABLE_4 = {
    0.05: (0.044, 0.042),
    0.15: (0.141, 0.041),
    0.25: (0.217, 0.046),
    0.35: (0.289, 0.047),
    0.45: (0.365, 0.038),
}
LEVELS = np.array([0.01, 0.05, 0.1, 0.15, 0.2])


ERRORS = ("normal", "cauchy", "t4", "t10", "laplace", "exponential")
LEAST_C, LEAST_C_OF_TABLE_4 = 0.5, 0.05
STRONG = {"low": 0.5, "high": 1.0}  # the means of studies 1 and 2
CUTS = np.arange(0, 12, 0.01)


def draw(key, responses, samples, errors="normal", share=0.2, **means):
    first, second = jax.random.split(key)
    signal = simulate.hidden_markov(first, responses, enter=share, leave=1 - share)
    return simulate.shifted_means(second, signal, samples=samples, errors=errors, **means)


def false_share(selected, signal):
    return jnp.sum(selected & ~signal) / jnp.maximum(selected.sum(), 1)


def studies_1_and_2(responses, quick):
    """Estimated critical values, beside those at which the simulated error rates meet the level."""
    rules = {
        "FDR 0.05": {"error": "fdr", "level": 0.05},
        "FDR 0.2": {"error": "fdr", "level": 0.2},
        "P(FDP ≥ 0.2) 0.05": {"error": "fdp", "level": 0.05, "fdp": 0.2, "dependent": False},
        "10-FWER 0.05": {"error": "kfwer", "level": 0.05, "k": 10},
    }

    def experiment(key, samples, errors):
        data = draw(key, responses, samples, errors, **STRONG)
        t = models.one_sample_t(data.x).t
        pi1 = inference.nonnull_fraction(t, least_c=LEAST_C)
        bins = jnp.minimum(jnp.abs(t) * 100, len(CUTS) - 1).astype(int)
        false, every = (
            jnp.bincount(bins, each * 1.0, length=len(CUTS))[::-1].cumsum()[::-1]
            for each in (~data.signal, jnp.ones(responses))
        )
        found = [inference.critical_value(t, nonnull=pi1, **r).threshold for r in rules.values()]
        return jnp.stack(found), false, false / jnp.maximum(every, 1)

    figure, axes = panels(1, 3)
    rows, settings = [], list(itertools.product(ERRORS, enumerate(TABLE_3)))
    for errors, (column, samples) in settings[:1] if quick else settings:
        estimated, false, fdp = repeat(
            lambda key, s=samples, e=errors: experiment(key, s, e), 3 if quick else 100
        )
        rates = [fdp.mean(0), fdp.mean(0), (fdp >= 0.2).mean(0), (false >= 10).mean(0)]
        rows.append({"Errors": errors, "n": samples})
        for (name, rule), rate, own in zip(rules.items(), rates, estimated.T, strict=True):
            true = CUTS[np.argmax(rate <= rule["level"])]
            rows[-1][name] = f"{np.median(own):.2f} ({true:.2f})"
        axes[0, column].plot(CUTS[:500], rates[0][:500], label=errors)
        axes[0, column].set(title=f"n = {samples}", xlabel="cut-off", ylabel="true FDR")
    axes[0, 0].legend(fontsize=7)
    figure.savefig(output("cao_kosorok_paths.png"))
    report("cao_kosorok_studies_1_and_2", rows)


def study_3(key, responses, samples, errors):
    data = draw(key, responses, samples, errors)
    test = models.one_sample_t(data.x)
    pi1 = inference.nonnull_fraction(test.t, least_c=LEAST_C)

    def ten_false(**corrections):
        found = inference.critical_value(
            test.t, error="kfwer", level=0.05, k=10, least_c=LEAST_C, **corrections
        )
        return jnp.sum(found.selected & ~data.signal) >= 10

    def fdp(level):
        selected = inference.critical_value(test.t, error="fdr", level=level, nonnull=pi1).selected
        return false_share(selected, data.signal)

    rates = {
        "Published": ten_false(nonnull=pi1),
        "Student": ten_false(df=samples - 1),
        "Student and skewness": ten_false(df=samples - 1, skewness=test.skewness.mean()),
    }
    return rates, jax.lax.map(fdp, LEVELS)


def table_2(responses, quick):
    figure, axes = panels(1, 4)
    rows = []
    settings = list(itertools.product(enumerate(TABLE_2), enumerate(TABLE_3)))
    for (column, errors), (row, samples) in settings[:1] if quick else settings:
        repetitions = 4 if quick else 300
        rates, fdp = repeat(
            lambda key, s=samples, e=errors: study_3(key, responses, s, e), repetitions
        )
        first = {
            "Errors": errors,
            "n": samples,
            "Paper": TABLE_2[errors][row],
        }
        rows.append(first | {name: with_error(values) for name, values in rates.items()})
        axes[0, column].plot(LEVELS, fdp.mean(axis=0), "o-", label=f"n = {samples}")
        axes[0, column].plot(LEVELS, LEVELS, "k:")
        axes[0, column].set(title=errors, xlabel="nominal FDR", ylabel="obtained FDR")
    axes[0, 0].legend(fontsize=7)
    figure.savefig(output("cao_kosorok_fdr.png"))
    report("cao_kosorok_table_2", rows)


def table_3(responses, repetitions):
    """With the means that the text gives, and with those of study 1."""

    def experiment(key, samples):
        def miss(least_c, **means):
            data = draw(key, responses, samples, **means)
            t = models.one_sample_t(data.x).t
            return inference.nonnull_fraction(t, least_c=least_c) - data.signal.mean()

        return miss(LEAST_C, **STRONG), miss(LEAST_C), miss(0.01, **STRONG)

    names = "Means 0.5 to 1, c ≥ 0.5", "Means 0.1 to 0.5, c ≥ 0.5", "Means 0.5 to 1, c ≥ 0.01"
    rows = []
    for samples, paper in TABLE_3.items():
        misses = repeat(lambda key, s=samples: experiment(key, s), repetitions)
        errors = (f"{np.sqrt(np.mean(each**2)):.4f}" for each in misses)
        rows.append({"n": samples, "Paper": paper, **dict(zip(names, errors, strict=True))})
    report("cao_kosorok_table_3", rows)


def section_4_5(responses, repetitions):
    """FDR and power beside Benjamini–Hochberg's and Storey's, for both ranges of the means."""

    def experiment(key, means):
        data = draw(key, responses, 80, **means)
        test = models.one_sample_t(data.x)
        pvalues = inference.strong_pvalue(*test[:3], 0.0)
        adjusted = inference.qvalues(pvalues).qvalue, inference.benjamini_hochberg(pvalues)

        def at(level):
            own = inference.critical_value(test.t, error="fdr", level=level, least_c=LEAST_C)
            lists = jnp.stack([own.selected, *(each <= level for each in adjusted)])
            power = (lists & data.signal).sum(axis=1) / data.signal.sum()
            return jax.vmap(false_share, (0, None))(lists, data.signal), power

        return jax.lax.map(at, LEVELS[::2])

    rows = []
    for name, means in {"0.5 to 1": STRONG, "0.1 to 0.5": {}}.items():
        fdp, power = (e.mean(0) for e in repeat(lambda k, m=means: experiment(k, m), repetitions))
        for level, *pairs in zip(LEVELS[::2], fdp, power, strict=True):
            cells = (f"{a:.3f} / {b:.3f}" for a, b in zip(*pairs, strict=True))
            found = dict(zip(("critical value", "q-values", "BH"), cells, strict=True))
            rows.append({"Means": name, "Level": level, **found})
    report("cao_kosorok_section_4_5", rows)


def table_4(responses, repetitions):
    def experiment(key):
        def at(share):
            data = draw(key, responses, 80, share=share)
            test = models.welch_t(data.x[:70], data.control)
            storey = inference.qvalues(inference.strong_pvalue(*test[:3], 0.0)).pi0
            return inference.nonnull_fraction(test.t, least_c=LEAST_C_OF_TABLE_4), 1 - storey

        return jax.lax.map(at, np.array(list(TABLE_4)))

    ours, storey = repeat(experiment, repetitions)
    rows = [
        {
            "π₁": share,
            "Paper": mean,
            "Ours": with_error(ours[:, at]),
            "Paper's SD": sd,
            "Our SD": f"{ours[:, at].std():.3f}",
            "Storey": with_error(storey[:, at]),
        }
        for at, (share, (mean, sd)) in enumerate(TABLE_4.items())
    ]
    report("cao_kosorok_table_4", rows)


def permutation_pvalues(values, first, permutations):
    """As in Storey and Tibshirani (2003), the permuted statistics of all genes are pooled."""
    rng, size = np.random.default_rng(0), first.sum()
    orders = [np.argsort(~first), *(rng.permutation(len(first)) for _ in range(permutations))]
    t = np.abs([models.welch_t(values[o[:size]], values[o[size:]]).t for o in orders])
    null = np.sort(t[1:], axis=None)
    return (len(null) - np.searchsorted(null, t[0]) + 1) / (len(null) + 1)


def leukaemia(permutations):
    values, kind = read("golub/expression.tsv.gz").T, read("golub/samples.tsv").condition
    figure, axes = panels(1, 1)
    with jax.enable_x64(True):
        test = jax.device_get(models.welch_t(values[kind == "ALL"], values[kind == "AML"]))
        pvalues = 2 * stats.t.sf(np.abs(test.t), test.df)
        first = (kind[values.index] == "ALL").to_numpy()
        permuted = permutation_pvalues(values.to_numpy(float), first, permutations)
        q, bh = inference.qvalues(permuted), inference.benjamini_hochberg(permuted)
        student = inference.benjamini_hochberg(pvalues)
        found = [
            inference.critical_value(test.t, error="fdr", level=level, least_c=LEAST_C)
            for level in LEVELS
        ]
        counts = {
            "critical value": ([int(each.selected.sum()) for each in found], 870),
            "permutation q-values": ([int(np.sum(q.qvalue <= level)) for level in LEVELS], 778),
            "BH on permutations": ([int(np.sum(bh <= level)) for level in LEVELS], 614),
            "BH on Student's t": ([int(np.sum(student <= level)) for level in LEVELS], 614),
        }
    rows = [
        {"Figure": f"Genes at FDR 0.01, {n}", "Paper": paper, "Ours": str(ours[0])}
        for n, (ours, paper) in counts.items()
    ]
    rows.append({"Figure": "π₁", "Paper": "0.467", "Ours": f"{found[0].nonnull_fraction:.3f}"})
    rows.append({"Figure": "π₁, Storey", "Paper": "0.477", "Ours": f"{1 - float(q.pi0):.3f}"})
    for name, (ours, _) in counts.items():
        axes[0, 0].plot(LEVELS, ours, "o-", label=name)
    axes[0, 0].set(xlabel="FDR", ylabel="genes")
    axes[0, 0].legend()
    figure.savefig(output("cao_kosorok_leukaemia.png"))
    report("cao_kosorok_leukaemia", rows)


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    if has_data():
        leukaemia(10 if quick else 1000)
    studies_1_and_2(1000 if quick else 10000, quick)
    table_2(1000 if quick else 10000, quick)
    section_4_5(*((1000, 3) if quick else (5000, 200)))
    table_4(*((1000, 3) if quick else (5000, 200)))
    if not quick:
        table_3(10000, 200)
