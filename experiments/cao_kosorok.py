"""Cao and Kosorok (2011): tables 2 to 4, the FDR curves and the leukaemia study."""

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


def draw(key, responses, samples, errors="normal", share=0.2):
    first, second = jax.random.split(key)
    signal = simulate.hidden_markov(first, responses, enter=share, leave=1 - share)
    return simulate.shifted_means(second, signal, samples=samples, errors=errors)


def study_3(key, responses, samples, errors):
    data = draw(key, responses, samples, errors)
    test = models.one_sample_t(data.x)
    pi1 = inference.nonnull_fraction(test.t)

    def ten_false(**corrections):
        found = inference.critical_value(test.t, error="kfwer", level=0.05, k=10, **corrections)
        return jnp.sum(found.selected & ~data.signal) >= 10

    def fdp(level):
        selected = inference.critical_value(test.t, error="fdr", level=level, nonnull=pi1).selected
        return jnp.sum(selected & ~data.signal) / jnp.maximum(selected.sum(), 1)

    rates = {
        "Published": ten_false(nonnull=pi1),
        "Student": ten_false(df=samples - 1),
        "Student and skewness": ten_false(df=samples - 1, skewness=test.skewness.mean()),
    }
    return rates, jax.lax.map(fdp, LEVELS), pi1 - data.signal.mean()


def tables_2_and_3(responses, quick):
    figure, axes = panels(1, 4)
    table_2, table_3 = [], []
    settings = list(itertools.product(enumerate(TABLE_2), enumerate(TABLE_3)))
    for (column, errors), (row, samples) in settings[:1] if quick else settings:
        targeted = (errors, samples) in (("normal", 20), ("exponential", 300))
        repetitions = 4 if quick else 1000 if targeted else 200
        rates, fdp, miss = repeat(
            lambda key, s=samples, e=errors: study_3(key, responses, s, e), repetitions
        )
        first = {
            "Errors": errors,
            "n": samples,
            "Repetitions": repetitions,
            "Paper": TABLE_2[errors][row],
        }
        table_2.append(first | {name: with_error(values) for name, values in rates.items()})
        if errors == "normal":
            rmse = np.sqrt(np.mean(miss**2))
            error = np.std(miss**2) / np.sqrt(repetitions) / (2 * rmse)
            table_3.append(
                {"n": samples, "Paper": TABLE_3[samples], "RMSE": f"{rmse:.3f} ± {error:.3f}"}
            )
        axes[0, column].plot(LEVELS, fdp.mean(axis=0), "o-", label=f"n = {samples}")
        axes[0, column].plot(LEVELS, LEVELS, "k:")
        axes[0, column].set(title=errors, xlabel="nominal FDR", ylabel="obtained FDR")
    axes[0, 0].legend(fontsize=7)
    figure.savefig(output("cao_kosorok_fdr.png"))
    report("cao_kosorok_table_2", table_2)
    report("cao_kosorok_table_3", table_3)


def table_4(responses, repetitions):
    def experiment(key):
        def at(share):
            data = draw(key, responses, 80, share=share)
            test = models.welch_t(data.x[:70], data.control)
            storey = inference.qvalues(inference.strong_pvalue(*test[:3], 0.0)).pi0
            return inference.nonnull_fraction(test.t), 1 - storey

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


def leukaemia():
    values, kind = read("golub/expression.tsv.gz").T, read("golub/samples.tsv").condition
    figure, axes = panels(1, 1)
    with jax.enable_x64(True):
        test = jax.device_get(models.welch_t(values[kind == "ALL"], values[kind == "AML"]))
        pvalues = 2 * stats.t.sf(np.abs(test.t), test.df)
        q, bh = inference.qvalues(pvalues), inference.benjamini_hochberg(pvalues)
        found = [inference.critical_value(test.t, error="fdr", level=level) for level in LEVELS]
        counts = {
            "critical value": ([int(each.selected.sum()) for each in found], 870),
            "q-values": ([int(np.sum(q.qvalue <= level)) for level in LEVELS], 778),
            "BH": ([int(np.sum(bh <= level)) for level in LEVELS], 614),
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
        leukaemia()
    tables_2_and_3(1000 if quick else 10000, quick)
    table_4(*((1000, 3) if quick else (10000, 100)))
