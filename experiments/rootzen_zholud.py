"""Rootzén and Zholud (2015): the case studies, and the coverage of the mixture's intervals."""

import jax
import numpy as np
from scipy import stats

from experiments.common import (
    data_path,
    has_data,
    output,
    panels,
    parser,
    repeat,
    report,
    with_error,
)
from jaxsig import inference, simulate

# Name: threshold, cut-off, null sample, and the paper's N, γ, pFDR, textbook KS p and efficiency.
SCREENS = {
    "arabidopsis_kw": (0.001, 1e-4, None, (99, 2.6, "0.013 ± 0.0035", 0.43, 1.9)),
    "arabidopsis_qk": (0.01, 1e-4, None, (76, 1.4, "0.15 ± 0.14", 0.38, 1.2)),
    "yeast_genome_wide": (0.01, 1e-3, "yeast_wild_type", (441, 1.05, "0.25", "", 1.39)),
    "yeast_salt_stress": (0.01, 1e-3, "yeast_wild_type", ("", "", "", "", 1.52)),
    "yeast_wild_type": (0.05, 1e-3, None, (226, 0.98, "", "", 2.27)),
}


def screen(name):
    values = np.loadtxt(data_path(f"screens/{name}.txt"))
    return values[~np.isnan(values)]


def draw(axes, name, p, fit, null, alpha):
    x = np.sort(p[(p <= fit.threshold) & (p > 0)])
    cdf = inference.tail_cdf(fit, x)
    axes[0].plot(
        x,
        np.arange(1, len(x) + 1) / len(p),
        ".",
        x,
        cdf.estimate,
        "k",
        x,
        cdf.low,
        "k:",
        x,
        cdf.high,
        "k:",
    )
    axes[0].set(title=name, xlabel="p", ylabel="F(p)")
    scan = inference.tail_scan(p, lowest=alpha)
    rates = inference.false_positives(scan.fits, alpha, null=null)
    axes[1].errorbar(scan.fits.threshold, rates.pfdr, 1.96 * rates.pfdr_se)
    axes[1].set(
        xscale="log",
        xlabel="threshold u",
        ylabel=f"pFDR at {alpha:g}",
        ylim=(0, 3 * np.nanmedian(rates.pfdr)),
    )


def case_studies():
    figure, axes = panels(2, len(SCREENS))
    rows = []
    for column, (name, (u, alpha, null_name, paper)) in enumerate(SCREENS.items()):
        p = screen(name)
        fit, null = (
            inference.fit_tail(p, u),
            null_name and inference.fit_tail(screen(null_name), 0.05),
        )
        rates = inference.false_positives(fit, alpha, null=null)
        textbook = stats.kstest(p[p <= u] / u, stats.beta(1 / float(fit.gamma), 1).cdf).pvalue
        ours = (
            int(fit.count),
            f"{fit.gamma:.3f}",
            f"{rates.pfdr:.3g} ± {1.96 * rates.pfdr_se:.2g}",
            f"{textbook:.2f}",
            f"{inference.tail_efficiency(fit, alpha, observed=np.mean(p <= alpha)):.2f}",
        )
        names = ("N(u)", "γ", "pFDR", "Textbook KS p", "Efficiency")
        row = {n: f"{a} ({b})" if b else a for n, a, b in zip(names, ours, paper, strict=True)}
        rows.append(
            {
                "Screen": name,
                **row,
                "Lilliefors p": f"{inference.tail_goodness_of_fit(p, u).pvalue:.3f}",
            }
        )
        ones = [inference.fit_tail(p, u, gamma=1.0), null]
        if null_name:
            ones[1] = inference.fit_tail(screen(null_name), 0.05, gamma=1.0)
        linear = inference.false_positives(ones[0], alpha, null=ones[1])
        rows[-1]["p of γ = 1"] = f"{inference.gamma_test(fit).pvalue:.2g}"
        rows[-1]["pFDR with γ = 1"] = f"{linear.pfdr:.3g} ± {1.96 * linear.pfdr_se:.2g}"
        draw(axes[:, column], name, p, fit, null, alpha)
    figure.savefig(output("rootzen_zholud.png"))
    report("rootzen_zholud_ours_and_the_papers", rows)

    rows = []
    for case, gamma0 in (("(ii)", 1.0), ("(iii)", None)):
        fit = inference.fit_tail_mixture(screen("arabidopsis_kw"), 0.01, gamma0=gamma0)
        cells = [
            f"{v:.3f} [{a:.2f}, {b:.2f}]"
            for v, _, a, b in zip(*inference.mixture_intervals(fit), strict=True)
        ]
        rows.append({"Case": case, **dict(zip(("q", "γ₀", "γ₁"), cells, strict=True))})
    report("rootzen_zholud_mixtures", rows)


def coverage(repetitions):
    def experiment(key):
        p = simulate.tail_mixture(key, 1000, q=0.5, gamma1=3.0).pvalues
        interval = inference.mixture_intervals(inference.fit_tail_mixture(p, 1.0, gamma0=1.0))
        return (interval.low <= truth) & (truth <= interval.high)

    truth = np.array([0.5, 1, 3])
    covered = repeat(experiment, repetitions)
    report(
        "rootzen_zholud_coverage",
        [{"q": with_error(covered[:, 0]), "γ₁": with_error(covered[:, 2])}],
    )


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    jax.config.update("jax_enable_x64", True)
    if has_data():
        case_studies()
    coverage(10 if quick else 1000)
