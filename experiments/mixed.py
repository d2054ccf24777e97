"""Mixed models: speed against lme4, and the size of the test between groups."""

import shutil
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxsig
from experiments.common import parser, report, seconds
from experiments.processes import measure
from jaxsig import models

FAMILIES = ("gaussian", "poisson", "binomial", "negative_binomial")


def simulate(family, groups, genes):
    """Four samples a group and a group SD of 0.5. Half the groups are treated, to no effect."""
    rng, group = np.random.default_rng(0), np.arange(4 * groups) // 4
    eta = rng.normal(0, 0.5, (groups, genes))[group]
    if family == "gaussian":
        y = eta + rng.normal(0, 0.5, eta.shape)
    elif family == "binomial":
        y = rng.binomial(30, 1 / (1 + np.exp(-eta)))
    else:
        y = rng.poisson(
            20 * np.exp(eta) * (1 if family == "poisson" else rng.gamma(10, 0.1, eta.shape))
        )
    return (
        y.astype(float),
        np.c_[np.ones(len(group)), group % 2],
        group,
        30 if family == "binomial" else None,
    )


def speed(family, genes):
    y, design, group, trials = simulate(family, 12, genes)
    ours = seconds(lambda: models.fit_glmm(y, design, group, family, trials=trials), runs=3)
    with tempfile.NamedTemporaryFile() as file:
        np.savetxt(file.name, y.T[:50], "%d")
        theirs = genes * float(
            measure(["Rscript", Path(__file__).with_name("glmer.R"), file.name, family]).lines[0]
        )
    return {
        "Family": family,
        "jaxsig, s": f"{ours:.2f}",
        "glmer, s": f"{theirs:.0f}",
        "Ratio": f"{theirs / ours:.0f}",
    }


def size(family, groups, genes):
    """Rejections at 5% and at 0.1%: by the χ² Wald test, and by the two tests of ``analyze``."""
    y, design, group, trials = simulate(family, groups, genes)
    samples = pd.DataFrame({"treated": design[:, 1], "group": group})
    options = {"family": family, "groups": "group", "trials": trials, "normalization": "none"}
    options |= {"resamples": 0, "progress": False}
    table, robust = (
        jaxsig.analyze(y, samples, "~ treated", "treated", method=method, **options).table
        for method in ("wald", "robust")
    )
    # The table's statistic is the plain one, scaled for the two coefficients.
    plain = jax.scipy.stats.chi2.sf(table.stat.to_numpy() ** 2 * groups / (groups - 2), 1)
    rates = {
        name: f"{100 * np.mean(p <= 0.05):.1f} / {100 * np.mean(p <= 0.001):.2f}"
        for name, p in (("χ²", plain), ("wald", table.pvalue), ("robust", robust.pvalue))
    }
    return {"Family": family, "Groups": groups, **rates}


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    if shutil.which("Rscript") and not quick:
        report("mixed_speed", [speed(family, 5000) for family in ("poisson", "binomial")])
    cases = [("poisson", 6)] if quick else [(f, groups) for f in FAMILIES for groups in (6, 12, 30)]
    report("mixed_size", [size(*case, 200 if quick else 5000) for case in cases])
