"""The default analysis as one pure function. ``analyze`` streams the same pieces over chunks."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.errors import InputError
from jaxsig.inference.resampling.drawn_scores import in_batches, tally_kernel
from jaxsig.inference.resampling.draws import draw, noise_block, noise_blocks, sorting_responses
from jaxsig.inference.resampling.envelope import bound_and_select
from jaxsig.inference.resampling.global_test import calibrated_threshold_test
from jaxsig.inference.resampling.histograms import BINS, Tally, count_bins
from jaxsig.inference.resampling.schemes import Scheme, choose_scheme, why_not_calibrated
from jaxsig.models.contrasts.robust import RobustTest, fit_and_score
from jaxsig.models.contrasts.scores import at_unit_length
from jaxsig.models.glm.families import Family, as_family
from jaxsig.models.glm.hypothesis import split_design
from jaxsig.models.samples.automatic import automatic_weights
from jaxsig.models.samples.weights import FEWEST_RESPONSES, PANEL_CELLS, rests_on_noisy_few
from jaxsig.models.variance.trended import arrange, panel_genes
from jaxsig.numerics.backend import Array, Numeric, compiled, is_traced, on_host
from jaxsig.options import QuestionOptions


class Calibrated(NamedTuple):
    """The answers for p responses."""

    test: RobustTest
    pvalue: Array  # of the global test: did any response change? NaN if none has a test
    selected: Array  # (p,), false for a response that has no test
    false_up_to: Array  # (p,), the most false ones among those with a p-value as small; or NaN


def calibrate(
    key: Array,
    y: Array,
    design: Array,
    contrast: Array,
    family: str | Family = "negative_binomial",
    *,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
    resamples: int = 999,
    alpha: float = 0.05,
    fdp: Numeric = 0.1,
) -> Calibrated:
    """The default analysis of y (n, p): each response's test, the global test, and the list.

    The statistic of ``robust_test`` is taken again along ``resamples`` random directions in the
    space of the samples. One envelope of those draws gives bounds V̄ with
    P(every list S has at most V̄(S) false responses) ≥ 1 − ``alpha``, and ``selected`` is the
    longest top of the ranking with V̄(S) ≤ ``fdp`` · |S|, and with no p-value above the larger of
    ``fdp`` and ``alpha``. docs/methods.md says where that is exact.

    The arrays are as in ``robust_test``: nothing is filtered or normalised. Noisy samples get less
    weight, as in ``analyze``, unless you give ``weights``; 1 weighs all alike. The draws of
    ``jax.random.key(seed)`` are those of ``analyze(seed=seed)``. The ``offset`` is taken as true,
    as ``analyze`` takes size factors that you give it. Those that it estimates itself it corrects a
    little in noisy samples.

    It works under ``jit`` and ``vmap``. But ``design``, ``contrast``, ``resamples`` and ``alpha``
    choose how to draw, so they must be known when it is traced: close over them.

    Returns:
        ``test``, as from ``robust_test``; the global ``pvalue``; the mask ``selected`` (p,); and
        ``false_up_to`` (p,), which is V̄ of the responses with a p-value as small as each one's.

    Raises:
        InputError: If the design or the draws are too few for a guarantee.

    Examples:
        >>> y = np.random.default_rng(0).normal(size=(12, 90))
        >>> y[6:, :3] += 8
        >>> design = np.c_[np.ones(12), np.arange(12) >= 6]
        >>> found = inference.calibrate(key, y, design, [0, 1], "gaussian")
        >>> print(np.flatnonzero(found.selected), found.false_up_to[:3])
        [0 1 2] [0. 0. 0.]

    References:
        Meinshausen (2006). Hemerik, Solari and Goeman (2019). Qiu, Chen and Nettleton (2018).
    """
    if any(map(is_traced, jax.tree.leaves((design, contrast, resamples, alpha)))):
        raise InputError(
            "`design`, `contrast`, `resamples` and `alpha` choose how to draw, so they cannot be "
            "traced. Close over them, or make them static arguments."
        )
    QuestionOptions(alpha=alpha, resamples=resamples, fdp=0.1 if is_traced(fdp) else float(fdp))
    design, contrast = np.asarray(design, float), np.asarray(contrast, float)
    if design.ndim != 2 or np.ndim(y) != 2 or len(design) != np.shape(y)[0]:
        raise InputError(
            f"y has shape {np.shape(y)} and the design {design.shape}; they need to be "
            "(samples, responses) and (samples, coefficients)."
        )
    if not np.isfinite(design).all():
        raise InputError("The design has missing or infinite values.")
    rank = np.linalg.matrix_rank(design / np.maximum(np.abs(design).max(axis=0), 1e-300))
    if rank < design.shape[1]:
        raise InputError(
            f"The design has {design.shape[1]} columns but rank {rank}. Leave out those that the "
            "others determine."
        )
    if reason := why_not_calibrated(len(design) - design.shape[1], resamples, alpha):
        raise InputError(f"There is nothing to calibrate, as {reason}. Use `models.robust_test`.")
    scheme = choose_scheme(on_host(split_design)(design, contrast), alpha)
    return _calibrate(
        key,
        y,
        design,
        contrast,
        (offset, weights, trials),
        (alpha, fdp),
        scheme.strata,
        family=as_family(family),
        scheme=scheme._replace(strata=None),
        resamples=resamples,
    )


@compiled("family", "scheme", "resamples")
def _calibrate(
    key: Array,
    y: Array,
    design: Array,
    contrast: Array,
    extras: tuple[Numeric | None, ...],
    rates: tuple[Numeric, Numeric],
    strata: Array | None,
    *,
    family: Family,
    scheme: Scheme,
    resamples: int,
) -> Calibrated:
    data, (_, weights, trials) = arrange(y, design, family, *extras), extras
    design = design.astype(data.basis.dtype)
    hypothesis = split_design(design, contrast)
    floored: Array | bool = False
    (samples, size), responses = hypothesis.tested.shape, len(data.mean)
    uneven = weights is not None or trials is not None
    if weights is None and responses >= FEWEST_RESPONSES:
        estimated, of_samples = automatic_weights(data, family, uneven or not family.discrete)
        data = data._replace(cells=data.cells | {"weights": estimated})
        floored = rests_on_noisy_few(of_samples, hypothesis)
    scored = fit_and_score(data, design, contrast, family, uneven=uneven, floored=floored)

    def panel() -> Array:
        genes, counted = panel_genes(data, PANEL_CELLS // samples)
        return at_unit_length(scored.residuals, scored.typical_squares)[:, genes] * counted

    values = jnp.where(data.usable, data.cells["y"], jnp.nan)
    sorting = sorting_responses(jnp.nan_to_num(jnp.nanmax(values, axis=0), nan=-jnp.inf))
    blocks = jnp.arange(noise_blocks(hypothesis, scheme, resamples), dtype=jnp.uint32)
    draws = draw(
        jax.vmap(noise_block, (None, 0))(key, blocks),
        hypothesis,
        scored.space,
        scheme._replace(strata=strata),
        resamples=resamples,
        order=jnp.argsort(jnp.nansum(values * sorting, axis=1), stable=True),
        panel=panel,
    )

    log_pvalue, df = scored.test.log_pvalue, (samples - design.shape[1], samples)
    arrays = [(scored.residuals, scored.gaps)], scored.prior, ~jnp.isnan(log_pvalue)
    observed, counted, bins = tally_kernel(*arrays, in_batches(draws, responses), df, size)
    counted, bins = Tally._make(each[: 1 + resamples] for each in counted), bins[: 1 + resamples]

    def without(counts: Array, removed: Array) -> Array:
        return counts - count_bins(jnp.where(removed, bins, BINS))

    bounded = bound_and_select(log_pvalue, observed, counted.counts, without, size, *rates)
    pvalue = calibrated_threshold_test(counted, size).pvalue
    pvalue = jnp.where(counted.counts.any(), pvalue, jnp.nan)
    return Calibrated(scored.test, pvalue, bounded.selected, bounded.false_up_to)
