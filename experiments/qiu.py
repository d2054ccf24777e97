"""Qiu, Chen and Nettleton (2018), section 6: size, power and identification."""

import itertools

import jax
import numpy as np

from experiments.cases import score
from experiments.common import output, panels, parser, repeat, report, with_error
from jaxsig import inference, models, simulate

NB = "negative_binomial"
STRENGTHS = {"poisson": (0.15, 0.2, 0.25), "binomial": (0.15, 0.22, 0.3), NB: (0.4, 0.5, 0.6)}
SIGNALS = {100: 7, 400: 11, 1000: 16}  # κ = 0.6
BOOTSTRAP_DRAWS = 20


def wald(key, data, family, method=None):
    dispersion = data.dispersion if method == "true α" else None
    if method == "bootstrap":
        dispersion = models.bootstrap_dispersion(
            key, data.y, data.design, resamples=BOOTSTRAP_DRAWS
        )
    fit = models.fit_glm(data.y, data.design, family, trials=data.trials, dispersion=dispersion)
    return models.wald(fit, data.contrast)


def rejections(generator, family, method, strengths, repetitions, **shape):
    """(repetitions, strengths); a strength of 0 gives the size."""

    def experiment(key):
        def at(strength):
            first, second = jax.random.split(key)
            signals = SIGNALS[shape["responses"]]
            data = generator(first, family, signals=signals, strength=strength, **shape)
            test = wald(second, data, family, method)
            return inference.threshold_test(test.statistic, test.df).pvalue <= 0.05

        return jax.lax.map(at, np.array(strengths))

    return repeat(experiment, repetitions)


def size_and_power(quick):
    designs = [("two groups", simulate.two_groups, {"samples": n}, n) for n in (20, 40)]
    designs += [("Latin square", simulate.latin_square, {"repeats": r}, 16 * r) for r in (1, 2)]
    fits = [("poisson", None), ("binomial", None), (NB, None), (NB, "bootstrap"), (NB, "true α")]
    settings = list(itertools.product(enumerate(designs), fits))
    figure, axes = panels(1, 4)
    rows = []
    for (column, (name, generator, shape, n)), (family, method) in (
        [settings[3], settings[10]] if quick else settings
    ):
        bootstrap = method == "bootstrap"
        label = family.replace("_", " ") + f" with {method}" * bool(method)
        # The bootstrap fits everything twenty times over, so it gets the smallest p.
        responses = 100 if quick or family == NB else 1000
        repetitions = 3 if quick else 100 if bootstrap else 300
        strengths = (0, *STRENGTHS[family][:: 2 if bootstrap else 1])
        found = rejections(
            generator, family, method, strengths, repetitions, responses=responses, **shape
        )
        rows.append(
            {"Design": name, "n": n, "Model": label, "p": responses, "Repetitions": repetitions}
            | {
                key: with_error(found[:, at], 2)
                for key, at in (("Size", 0), ("Power, least r", 1), ("Power, largest r", -1))
            }
        )
        axes[0, column].plot(strengths, found.mean(axis=0), "o-", label=label)
        axes[0, column].set(title=f"{name}, n = {n}", xlabel="strength r", ylabel="rejections")
    axes[0, 0].legend(fontsize=7)
    figure.savefig(output("qiu_power.png"))
    report("qiu_power", rows)


def comparators(quick):
    """Figure 3: power after each test's size has been set to 5%."""

    def experiment(key):
        def at(setting):
            data = simulate.two_groups(key, "poisson", signals=setting[0], strength=setting[1])
            test = wald(key, data, "poisson")
            return {
                "thresholding": inference.threshold_test(test.statistic, 1).statistic,
                "higher criticism": inference.higher_criticism(test.pvalue).statistic,
                "least p-value": inference.min_pvalue_test(test.pvalue).statistic,
            }

        return jax.lax.map(at, settings)

    settings = np.array([(0, 0), *itertools.product((30, 40), (0.1, 0.15))])
    found = repeat(experiment, 5 if quick else 500)
    rows = [
        {"Signals": int(signals), "r": strength}
        | {name: with_error(v[:, at] > np.quantile(v[:, 0], 0.95), 2) for name, v in found.items()}
        for at, (signals, strength) in enumerate(settings)
    ]
    report("qiu_comparators", rows[1:])


def identification(quick):
    """Figure 4, with the true dispersions: the bootstrap at p = 10,000 would take hours."""
    responses = 300 if quick else 10000

    def experiment(key):
        def at(setting):
            options = {"signals": setting[0], "strength": setting[1], "responses": responses}
            data = simulate.two_groups(key, NB, samples=40, **options)
            test = wald(key, data, NB, "true α")
            return data.signal, {
                "step-down": inference.step_down(test.statistic, 1).selected,
                "BH": inference.benjamini_hochberg(test.pvalue) <= 0.05,
                "GW, k = 1": inference.genovese_wasserman(test.pvalue).selected,
                "GW, k ≤ 10": inference.genovese_wasserman(test.pvalue, k=range(1, 11)).selected,
            }

        return jax.lax.map(at, settings)

    settings = np.array([(50, 0.8), (200, 0.8)])
    signal, lists = repeat(experiment, 2 if quick else 60)
    figure, axes = panels(1, 2)
    rows = []
    for (at, (signals, _)), name in itertools.product(enumerate(settings), lists):
        fdp, power = np.transpose(list(map(score, lists[name][:, at], signal[:, at])))
        values = {"FDR": fdp, "P(FDP > 0.1)": fdp > 0.1, "Power": power}
        rows.append(
            {"Signals": int(signals), "List": name}
            | {k: with_error(v, 2) for k, v in values.items()}
        )
        axes[0, at].plot(fdp, power, ".", label=name)
        axes[0, at].set(title=f"{signals:.0f} signals", xlabel="FDP", ylabel="power")
    axes[0, 0].legend(fontsize=7)
    figure.savefig(output("qiu_identification.png"))
    report("qiu_identification", rows)


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    for study in (comparators, size_and_power, identification):
        study(quick)
