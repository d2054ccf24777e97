"""Derivatives through fits, against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import analyze, experiment, glm_data
from numpy.testing import assert_allclose

from jaxsig import inference, models, simulate

NB = "negative_binomial"


def check(function, inputs, step=1e-5):
    """Forward and reverse, under jit and vmap, in one random direction for each input."""
    rng = np.random.default_rng(0)
    directions = {name: rng.normal(size=np.shape(value)) for name, value in inputs.items()}

    def along(steps):
        return function(
            **{name: inputs[name] + steps[i] * directions[name] for i, name in enumerate(inputs)}
        )

    @jax.jit
    @jax.vmap
    def derivatives(steps):
        value, push = jax.linearize(along, steps)
        forward = jax.vmap(push)(jnp.eye(len(steps)))
        return value, forward, jax.linear_transpose(push, steps)(jnp.ones_like(value))[0]

    steps = step * np.vstack([np.zeros(len(inputs)), np.eye(len(inputs)), -np.eye(len(inputs))])
    values, forward, reverse = derivatives(steps)
    expected = np.subtract(*np.split(values[1:], 2)) / (2 * step)
    assert np.abs(expected).max(axis=1).min() > 0
    assert_allclose(forward[0], expected, rtol=1e-5, atol=1e-7 * np.abs(expected).max())
    assert_allclose(reverse[0], expected.sum(axis=1), rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "dispersion"),
    [
        *(
            (name, None)
            for name in ("gaussian", "poisson", "binomial", NB, "beta_binomial", "student_t")
        ),
        (NB, "cox_reid"),
    ],
)
def test_fits_and_tests(family, dispersion):
    y, design, keywords = glm_data(family, samples=60, responses=2)
    trials = keywords.pop("trials", None)

    def outputs(**inputs):
        fit = models.fit_glm(family=family, trials=trials, dispersion=dispersion, **inputs)
        test = models.wald(fit, [0, 1, 0])
        return jnp.concatenate(
            [fit.coef.ravel(), fit.ancillary.ravel(), test.statistic, test.log_pvalue]
        )

    check(
        outputs, {"y": y if trials is None else y.clip(1, trials - 1), "design": design, **keywords}
    )


def test_the_moderated_quasi_f_test():
    y, design, keywords = glm_data(NB, responses=30)

    def outputs(design, **inputs):
        fit = models.fit_nested(
            hypothesis=models.split_design(design, [0, 1, 0]), family=NB, **inputs
        )
        return models.quasi_f(fit).statistic

    check(outputs, {"y": y, "design": design, "dispersion": np.full(30, 0.25), **keywords})


def test_mixed_models(rng):
    y, design, keywords = glm_data("poisson", responses=1)
    groups = np.arange(24) // 4

    def outputs(**inputs):
        fit = models.fit_glmm(
            design=design, groups=jnp.asarray(groups) + 100, family="poisson", nodes=3, **inputs
        )
        return jnp.append(fit.coef, fit.group_variance)

    check(outputs, {"y": y * rng.lognormal(0, 0.5, (6, 1))[groups], **keywords})


@pytest.mark.parametrize("family", [NB, "gaussian"])
def test_failed_and_boundary_genes_have_finite_gradients_and_leave_the_others_alone(family):
    y, design, _ = glm_data(family, responses=7)
    odd = y.copy()
    odd[:, 0], odd[::2, 1], odd[3, 2], odd[:, 3], odd[::2, 4] = 0, 0, np.inf, 7, np.nan

    @jax.jit
    def gradients(y, genes):
        def total(y, design):
            fit = models.fit_glm(y, design, family)
            terms = models.wald(fit, [0, 1, 0]).log_pvalue + fit.dispersion
            return jnp.where(genes & ~jnp.isnan(terms), terms, 0).sum()

        return jax.grad(total, (0, 1))(y, design)

    assert all(np.isfinite(each).all() for each in gradients(odd, np.full(7, True)))
    healthy = np.arange(7) > 4
    for found, expected in zip(gradients(odd, healthy), gradients(y, healthy), strict=True):
        assert_allclose(found, expected, atol=1e-12)


def test_memory_does_not_grow_with_iterations():
    y, design, _ = glm_data("poisson")

    def memory(max_iter):
        gradient = jax.grad(
            lambda y: models.fit_glm(y, design, "poisson", max_iter=max_iter).coef.sum()
        )
        return jax.jit(gradient).lower(y).compile().memory_analysis().temp_size_in_bytes

    assert memory(10) == memory(10000)


def test_truncated_mle(rng):
    inputs = {"effect": rng.normal(size=400), "variance": rng.uniform(0.2, 0.5, 400)}
    check(lambda **inputs: inference.truncated_mle(df=8, **inputs).tau2[None], inputs, 1e-6)
    at_zero = jax.grad(lambda x: inference.truncated_mle(x, 9.0, 8).tau2)(
        np.r_[inputs["effect"], np.nan]
    )
    assert not at_zero.any()


def test_tail_mixture(rng):
    logs = np.log(simulate.tail_mixture(jax.random.key(0), 500, q=0.5, gamma1=5.0).pvalues) - 0.01

    def outputs(pvalues, null):
        return jnp.stack(inference.fit_tail_mixture(pvalues, 1.0, null=null, log=True)[:3])

    check(outputs, {"pvalues": logs, "null": -0.01 - rng.exponential(size=300)})


def test_smooth_threshold_statistic(rng):
    wald = rng.chisquare(1, 1000) + 0.01 + 9 * (np.arange(1000) < 20)
    check(lambda wald: inference.smooth_threshold_statistic(wald, 1)[None], {"wald": wald})
    sharp = max(
        inference.single_threshold_test(wald, 1, 0.9 * i / 16).statistic for i in range(1, 17)
    )
    assert_allclose(
        inference.smooth_threshold_statistic(wald, 1, temperature=0.01), sharp, rtol=0.03
    )


def test_influence_is_the_slope_of_refitting_with_less_weight():
    y, design, _ = glm_data(NB)
    found = models.sample_influence(y, design, NB, [0, 1, 0])
    more, less = (
        models.fit_glm(y, design, NB, weights=1 + h * np.eye(24)[5]).coef[:, 1]
        for h in (1e-4, -1e-4)
    )
    assert_allclose(found.gradient[:, 5, 0], (more - less) / 2e-4, rtol=1e-5)
    assert_allclose(found.share[:, 5], np.log(more / less) / 2e-4, rtol=1e-4)


def test_analyze_names_the_sample_that_a_hit_leans_on():
    counts, samples = experiment()
    counts.loc["g0"] = [100, 900, 100, 900, 100, 2000, 100, 900]
    table = analyze(counts, samples, influence=True, normalization="none").table
    assert table.leans_on["g0"] == "s5" and (table.leans_on[table.padj > 0.05] == "").all()
