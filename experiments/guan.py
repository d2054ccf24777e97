"""Guan, Chen and Wong (2020): the error of τ² (appendix D) and ROC curves (section 5)."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

from experiments.common import has_data, output, panels, parser, read, repeat, report, with_error
from jaxsig import inference, models, simulate

ESTIMATORS = {
    "ITEB": inference.iteb,
    "truncated MLE": inference.truncated_mle,
    "central matching": inference.central_matching,
}
TAUS = (*np.arange(11) / 10, 1.5, 2, 2.5, 3)


def real_variances():
    """The paper draws from its own microarrays. Those of elt2's logged counts stand in."""
    if not has_data():
        return np.random.default_rng(0).lognormal(0, 1, 10000)
    counts, sheet = read("elt2/counts.tsv.gz"), read("elt2/samples.tsv")
    y = counts[counts.min(axis=1) > 0][sheet.index].T
    logs = np.log(y / np.asarray(models.size_factors(y))[:, None])
    return logs.groupby(sheet.genotype).var().mean().to_numpy()


def error_of_tau2(responses, repetitions, quick):
    """The error over the grid of τ, and the list of theorem 3.8."""
    shares = (0.01, 0.05, 0.1)
    settings = np.array(list(itertools.product(shares, TAUS)))
    kinds = list(itertools.product(("normal", "laplace"), ("χ²", "real")))
    figure, axes = panels(4, 3)
    rows = []
    for row, (errors, law) in enumerate(kinds[:1] if quick else kinds):
        options = {"errors": errors, "variances": real_variances() if law == "real" else None}

        def experiment(key, options=options):
            def at(setting):
                (share, tau), own = setting
                data = simulate.strong_signals(
                    own, tau=tau, share=share, responses=responses, **options
                )
                test = models.one_sample_t(data.x)
                fits = {name: estimate(*test[:3]) for name, estimate in ESTIMATORS.items()}
                listed = inference.strong_list(fits["ITEB"].pvalue)
                return {n: jnp.abs(f.tau2 - tau**2) / (tau**2 + 0.1) for n, f in fits.items()} | {
                    "FDR of the list": (listed & ~data.signal).sum() / jnp.maximum(listed.sum(), 1),
                    "Its power": (listed & data.signal).sum() / data.signal.sum(),
                }

            return jax.lax.map(at, (settings, jax.random.split(key, len(settings))))

        found = jax.tree.map(
            lambda v: v.reshape(repetitions, 3, -1), repeat(experiment, repetitions)
        )
        for column, share in enumerate(shares):
            names = [*ESTIMATORS, "FDR of the list", "Its power"]
            means = {name: with_error(found[name][:, column].mean(axis=1)) for name in names}
            rows.append({"Errors": errors, "Variances": law, "Signals": f"{share:.0%}", **means})
            for name in ESTIMATORS:
                axes[row, column].plot(TAUS, found[name][:, column].mean(axis=0), ".-", label=name)
            title = f"{errors}, {law}, {share:.0%} signals"
            axes[row, column].set(title=title, xlabel="τ", ylabel="error")
    axes[0, 0].legend(fontsize=7)
    figure.savefig(output("guan_error.png"))
    report("guan_error", rows)


def roc(responses, repetitions):
    variances = real_variances()
    settings = np.array(list(itertools.product((0.01, 0.05), (0, 0.5, 1))))
    design, levels = np.c_[np.ones(10), np.arange(10) < 5], np.linspace(0, 0.5, 26)

    def sensitivity(pvalue, signal):
        true = jnp.cumsum(signal[jnp.argsort(pvalue)])
        fdp = 1 - true / jnp.arange(1, responses + 1)
        return jnp.max(true * (fdp <= levels[:, None]), axis=1) / signal.sum()

    def experiment(key):
        def at(setting):
            options = {"samples": 5, "responses": responses, "variances": variances}
            data = simulate.strong_signals(key, share=setting[0], tau=setting[1], **options)
            test = models.pooled_t(data.x, data.control)
            fit = models.fit_glm(jnp.vstack([data.x, data.control]), design, "gaussian")
            pvalues = {
                "ITEB": inference.iteb(*test[:3]).pvalue,
                "t test": inference.strong_pvalue(*test[:3], 0.0),
                "moderated t": models.moderated_t(fit, [0, 1]).pvalue,
            }
            return {name: sensitivity(p, data.signal) for name, p in pvalues.items()}

        return jax.lax.map(at, settings)

    found = repeat(experiment, repetitions)
    figure, axes = panels(2, 3)
    rows = []
    for at, ((share, tau), axis) in enumerate(zip(settings, axes.flat, strict=True)):
        rows.append(
            {"Signals": f"{share:.0%}", "τ": tau}
            | {n: with_error(v[:, at, 5], 2) for n, v in found.items()}
        )
        for name, curves in found.items():
            axis.plot(levels, curves[:, at].mean(axis=0), label=name)
        axis.set(title=f"{share:.0%} signals, τ = {tau:g}", xlabel="FDP", ylabel="sensitivity")
    axes[0, 0].legend(fontsize=7)
    figure.savefig(output("guan_roc.png"))
    report("guan_sensitivity_at_fdp_0.1", rows)


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    size = (1000, 2) if quick else (15000, 20)
    error_of_tau2(*size, quick)
    roc(*size)
