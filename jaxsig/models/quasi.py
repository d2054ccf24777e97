"""The per-gene test of ``analyze``, and its dispersions, as differentiable functions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsig.models import dispersion
from jaxsig.models.contrasts import ContrastTest, f_test
from jaxsig.models.families import GAUSSIAN, NEGATIVE_BINOMIAL, Family, as_family
from jaxsig.models.glm import fit_glm, orthonormalize
from jaxsig.models.hypothesis import split_design, takes_contrast
from jaxsig.models.nested import FullFit, fit_full, fit_nested
from jaxsig.models.problem import Status, per_cell, pose
from jaxsig.numerics.backend import Array, Numeric, compiled, floating

# On all genes: unlike a test, a dispersion has no scale to absorb what its trend leaves.
_ROUNDS = 4


class ModeratedDispersion(NamedTuple):
    """Each gene's α in μ + αμ², the trend at its mean count, and the weight of that trend."""

    dispersion: Array  # (p,)
    trend: Array  # (p,)
    prior_df: Array  # (p,)


class _Data(NamedTuple):
    cells: dict[str, Array]  # y, offset, weights and trials, each (n, p)
    basis: Array
    mean: Array  # (p,), and one for a response that cannot be fitted
    usable: Array

    def of(self, genes: Array) -> dict[str, Any]:
        return {name: values[:, genes] for name, values in self.cells.items()}


def _arrange(y: Array, design: Array, family: Family, *extras: Numeric | None) -> _Data:
    y = floating(y)
    problem, status = pose(y, design, family, *extras)
    named = zip(extras, (0, 1, 1), ("offset", "weights", "trials"), strict=True)
    cells = {name: per_cell(values, default, y, name) for values, default, name in named}
    usable, seen = status < Status.CONSTANT, jnp.isfinite(y)
    mean: Array = jnp.where(seen, y, 0).sum(axis=0) / jnp.maximum(seen.sum(axis=0), 1)
    if family.link == "log":
        mean = dispersion.sequenced_mean(jnp.where(seen, y, 0), problem.offset)
    basis = orthonormalize(problem.basis)[0]
    return _Data({"y": y, **cells}, basis, jnp.where(usable, mean, 1), usable)


def _panel(data: _Data) -> tuple[dict[str, Any], Array]:
    """The cells and the means of the genes that set the trend; NaN means for any to ignore."""
    if len(data.mean) <= dispersion.PANEL:
        return data.cells, data.mean
    tickets = dispersion.lottery(jnp.round(jax.lax.stop_gradient(data.cells["y"])))
    tickets = jnp.where(data.usable, tickets, jnp.inf)
    order = jnp.argsort(tickets)
    genes, cut = order[: dispersion.PANEL], tickets[order[dispersion.PANEL]]
    drawn = (tickets[genes] < cut) | (tickets[order[0]] == cut)
    return data.of(genes), jnp.where(drawn, data.mean[genes], jnp.nan)


def _fit_at(alpha: Array, cells: dict[str, Any], basis: Array) -> FullFit:
    return fit_full(basis=basis, family=NEGATIVE_BINOMIAL, dispersion=alpha, **cells)[0]


def _alpha_trend(data: _Data) -> Array:
    cells, at = _panel(data)

    def improve(_: Array, trends: tuple[Array, Array]) -> tuple[Array, Array]:
        fit = _fit_at(trends[0], cells, data.basis)
        found = dispersion.next_trend(fit, trends[0], at, jnp.concatenate([at, data.mean]))
        return found[: len(at)], found[len(at) :]

    guess = dispersion.FIRST_GUESS
    start = jnp.full_like(at, guess), jnp.full_like(data.mean, guess)
    return jax.lax.fori_loop(0, dispersion.TREND_ROUNDS, improve, start)[1]


def _ancillary(data: _Data, family: Family) -> tuple[Array | None, Array | None]:
    """The parameters at which the responses are fitted, and their α if they amount to one."""
    if family is GAUSSIAN or not family.ancillary:
        return None, None
    if dispersion.has_alpha(family):
        alpha = _alpha_trend(data)
        if family is NEGATIVE_BINOMIAL:
            return alpha, alpha
        return dispersion.matching_ancillary(family, data.mean, alpha), alpha
    cells, at = _panel(data) if family.discrete else (data.cells, data.mean)
    own = fit_glm(design=data.basis, family=family, dispersion="cox_reid", **cells).ancillary
    return dispersion.median_trend(own, at, data.mean) if family.discrete else own, None


@takes_contrast
def quasi_test(
    y: Array,
    design: Array,
    contrast: Array,
    family: str | Family = "negative_binomial",
    *,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
) -> ContrastTest:
    """The default test of ``analyze``: (LR / d) / s̃² against F(d, df + d₀), for y (n, p).

    Responses are fitted at the trend of their dispersions, and s̃² is the mean deviance, moderated
    towards a trend of its own. A continuous family other than the Gaussian has no such scale, and
    takes each response's Cox–Reid estimates. Derivatives go through all of it, the trends too.

    The arguments are as in ``fit_glm``. It filters and normalises nothing, and estimates no sample
    weights: give the logarithms of the size factors as ``offset``.

    Returns:
        A ``ContrastTest``: F, the p-values and their logarithms, each (p,).

    Examples:
        >>> data = simulate.knockdown(0, genes=200, targets=10, ripple=0)
        >>> design = np.c_[np.ones(12), data.group]
        >>> offset = np.log(models.size_factors(data.counts))
        >>> test = models.quasi_test(data.counts, design, [0, 1], offset=offset)
        >>> bool(test.pvalue[data.signal].max() < 0.05)
        True

    References:
        Lund et al. (2012). Lun and Smyth (2017).
    """
    return _quasi_test(y, design, contrast, as_family(family), offset, weights, trials)


@compiled("family")
def _quasi_test(
    y: Array,
    design: Array,
    contrast: Array,
    family: Family,
    offset: Numeric | None,
    weights: Numeric | None,
    trials: Numeric | None,
) -> ContrastTest:
    data = _arrange(y, design, family, offset, weights, trials)
    ancillary, alpha = _ancillary(data, family)
    hypothesis = split_design(design, contrast)
    fit = fit_nested(hypothesis=hypothesis, family=family, dispersion=ancillary, **data.cells)
    df = hypothesis.tested.shape[1]
    if not family.discrete and family is not GAUSSIAN:
        return f_test(fit.likelihood_ratio, df, 1.0, fit.df_residual)
    prior, scale = dispersion.quasi_scale(fit, family, alpha, data.mean)
    return f_test(fit.likelihood_ratio, df, scale, prior.df)


@compiled()
def moderate_dispersion(
    y: Array, design: Array, *, offset: Numeric | None = None, weights: Numeric | None = None
) -> ModeratedDispersion:
    """Dispersions for counts y (n, p) that borrow strength across genes, for ``fit_glm``.

    Genes are fitted at the trend, and their mean deviances s² are moderated as in ``quasi_test``.
    The prior of s² then corrects the trend, and its posterior gives the gene's own α, through
    μ + α′μ² = s² (μ + αμ²). Outlying genes keep their own value and leave the trend alone.

    Returns:
        ``dispersion``, ``trend`` and ``prior_df``, each (p,); NaN for a gene that has no fit.

    Examples:
        >>> counts = np.random.default_rng(0).negative_binomial(5, 0.05, (12, 200))  # α = 0.2
        >>> found = models.moderate_dispersion(counts, np.ones((12, 1)))
        >>> print(f"{found.dispersion.mean():.1f}")
        0.2

    References:
        Lund et al. (2012). Ahlmann-Eltze and Huber (2020).
    """
    data = _arrange(y, design, NEGATIVE_BINOMIAL, offset, weights, None)

    def improve(_: Array, last: ModeratedDispersion) -> ModeratedDispersion:
        alpha = jnp.nan_to_num(last.trend, nan=dispersion.FIRST_GUESS)
        fit = _fit_at(alpha, data.cells, data.basis)
        prior, scale = dispersion.quasi_scale(fit, NEGATIVE_BINOMIAL, alpha, data.mean)
        own, trend = (
            dispersion.rescale_dispersion(alpha, each, data.mean)
            for each in (scale, prior.prior_variance)
        )
        return ModeratedDispersion(own, trend, prior.prior_df)

    guess = jnp.full_like(data.mean, dispersion.FIRST_GUESS)
    return jax.lax.fori_loop(0, _ROUNDS, improve, ModeratedDispersion(guess, guess, guess))
