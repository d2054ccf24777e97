"""What the whole tests share: their arrays, and the trend at which responses are fitted."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsig.models.glm.families import GAUSSIAN, NEGATIVE_BINOMIAL, Family
from jaxsig.models.glm.fit import fit_glm, orthonormalize
from jaxsig.models.glm.nested import FullFit, fit_full
from jaxsig.models.glm.problem import Status, per_cell, pose
from jaxsig.models.variance import dispersion
from jaxsig.numerics.backend import Array, Numeric, floating


class Arranged(NamedTuple):
    """The arrays of a whole test."""

    cells: dict[str, Array]  # y, offset, weights and trials, each (n, p)
    basis: Array
    mean: Array  # (p,), and one for a response that cannot be fitted
    usable: Array
    tickets: Array  # (p,), by which panels of responses are drawn

    def of(self, genes: Array) -> dict[str, Any]:
        """The cells of some genes."""
        return {name: values[:, genes] for name, values in self.cells.items()}


def arrange(y: Array, design: Array, family: Family, *extras: Numeric | None) -> Arranged:
    """``extras`` are the offset, the weights and the trials."""
    y = floating(y)
    problem, status = pose(y, design, family, *extras)
    named = zip(extras, (0, 1, 1), ("offset", "weights", "trials"), strict=True)
    cells = {name: per_cell(values, default, y, name) for values, default, name in named}
    usable, seen = status < Status.CONSTANT, jnp.isfinite(y)
    mean: Array = jnp.where(seen, y, 0).sum(axis=0) / jnp.maximum(seen.sum(axis=0), 1)
    if family.link == "log":
        mean = dispersion.sequenced_mean(jnp.where(seen, y, 0), problem.offset)
    basis = orthonormalize(problem.basis)[0]
    values = jax.lax.stop_gradient(jnp.where(seen, y, 0))
    tickets = dispersion.lottery(jnp.round(values) if family.discrete else values)
    tickets = jnp.where(usable, tickets, jnp.inf)
    return Arranged({"y": y, **cells}, basis, jnp.where(usable, mean, 1), usable, tickets)


def panel_genes(data: Arranged, size: int) -> tuple[Array, Array]:
    """So many genes at most, and which of those count."""
    if len(data.mean) <= size:
        return jnp.arange(len(data.mean)), data.usable
    tickets, order = data.tickets, jnp.argsort(data.tickets)
    genes, cut = order[:size], tickets[order[size]]
    return genes, (tickets[genes] < cut) | (tickets[order[0]] == cut)


def _panel(data: Arranged) -> tuple[dict[str, Any], Array]:
    """Their cells and their means; NaN means for any to ignore."""
    genes, drawn = panel_genes(data, dispersion.panel_size(len(data.basis)))
    return data.of(genes), jnp.where(drawn, data.mean[genes], jnp.nan)


def fit_at(alpha: Array, cells: dict[str, Any], basis: Array) -> FullFit:
    """Negative binomial fits at these dispersions."""
    return fit_full(basis=basis, family=NEGATIVE_BINOMIAL, dispersion=alpha, **cells)[0]


def _alpha_trend(data: Arranged) -> Array:
    cells, at = _panel(data)

    def improve(_: Array, trends: tuple[Array, Array]) -> tuple[Array, Array]:
        fit = fit_at(trends[0], cells, data.basis)
        found = dispersion.next_trend(fit, trends[0], at, jnp.concatenate([at, data.mean]))
        return found[: len(at)], found[len(at) :]

    guess = dispersion.FIRST_GUESS
    start = jnp.full_like(at, guess), jnp.full_like(data.mean, guess)
    return jax.lax.fori_loop(0, dispersion.TREND_ROUNDS, improve, start)[1]


def trended_ancillary(data: Arranged, family: Family) -> tuple[Array | None, Array | None]:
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
