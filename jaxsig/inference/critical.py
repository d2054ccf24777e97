"""Critical values for many t statistics, and the share of them that are not null.

References:
    Cao and Kosorok (2011), Simultaneous critical values for t-tests in very high dimensions,
    Bernoulli 17.
"""

import math
from typing import Literal, NamedTuple

from jaxsig.errors import InputError
from jaxsig.inference.inputs import masked
from jaxsig.numerics.backend import Array, Numeric, compiled, namespace, special
from jaxsig.numerics.bisect import first_true
from jaxsig.numerics.ranks import count_known, positions, sort, sort_descending
from jaxsig.numerics.tails import chi2_isf, chi2_logsf, f_logsf

_FARTHEST = 40.0  # no normal tail beyond it is a float


class CriticalValue(NamedTuple):
    """``selected`` (p,) is where ``statistic`` (p,) reaches ``threshold`` on the tested side."""

    threshold: Array  # infinite if none meets the level; (p,) if the degrees of freedom are
    selected: Array
    nonnull_fraction: Array
    statistic: Array  # t, corrected for skewness if that was given


def _unskewed(t: Array, skewness: Numeric | None) -> Array:
    """Hall's (1992) monotone cubic, which removes the leading term of t's Edgeworth expansion."""
    if skewness is None:
        return t
    return t * (1 + skewness * t / 3 + (skewness * t) ** 2 / 27) + skewness / 6


def _normal_scores(t: Array, df: Numeric | None) -> Array:
    xp = namespace()
    return t if df is None else xp.sign(t) * xp.sqrt(chi2_isf(f_logsf(t**2, 1, df), 1))


def _student_quantile(z: Array, df: Numeric | None) -> Array:
    if df is None:
        return z
    xp = namespace()
    target = chi2_logsf(z**2, 1) + xp.zeros(xp.shape(df), z.dtype)
    low = xp.full_like(target, -30)
    log_t = first_true(lambda log_t: f_logsf(xp.exp(2 * log_t), 1, df) <= target, low, -low)
    return xp.where(xp.isfinite(z), xp.sign(z) * xp.exp(log_t), z)


@compiled("steady")
def nonnull_fraction(
    t: Array,
    *,
    df: Numeric | None = None,
    skewness: Numeric | None = None,
    steady: bool = False,
    least_c: Numeric = 0.01,
    mask: Array | None = None,
) -> Array:
    """π₁ = sup (ĝ − E g(Z)) / (1 − E g(Z)), with g(t) = min(|t|, c)/c, for t (p,) (equation 2.28).

    c runs from ``least_c`` to 6 in steps of 0.01, but starts later if fewer than five null
    statistics are expected below it. The noise grows as c → 0, so that 10,000 null statistics give
    about 0.06; ``steady`` subtracts the standard error at each c first. The paper does not state
    its grid; most of its tables follow from ``least_c=0.5``. ``df`` and ``skewness`` are as in
    :func:`critical_value`.

    Returns:
        π₁, a scalar.

    Examples:
        >>> z = jax.random.normal(key, (1000,)) + 4 * (jnp.arange(1000) < 50)
        >>> bool(0.02 < inference.nonnull_fraction(z, least_c=1.0) < 0.1)
        True
    """
    xp = namespace()
    size = sort(xp.abs(_normal_scores(_unskewed(masked(t, mask), skewness), df)))
    count = count_known(size)
    c = xp.arange(1, 601, dtype=size.dtype) / 100
    below = xp.searchsorted(size, c)
    sums = xp.concatenate([xp.zeros(1, size.dtype), xp.cumsum(xp.where(size < 7, size, 0))])
    shortfall = (below - sums[below] / c) / count  # 1 − ĝ, which does not cancel at small c

    inside = special().erf(c / math.sqrt(2))
    first = -math.sqrt(2 / math.pi) * xp.expm1(-(c**2) / 2) / c
    expected = inside - first
    fraction = 1 - shortfall / expected
    if steady:
        second = special().gammainc(1.5, c**2 / 2) / c**2  # E[Z²; |Z| < c] / c²
        fraction -= xp.sqrt((inside - 2 * first + second - expected**2) / count) / expected
    scanned = ((count * inside >= 5) & (c >= least_c - 1e-6)) | (c == c[-1])
    return xp.clip(xp.where(scanned, fraction, 0).max(), 0, 1)


def _fdp_score(
    share: Array, null_tail: Array, pi1: Numeric, fdp: Numeric, dependent: bool
) -> Array:
    """ν/τ of equations 2.16 and 2.17, or of 2.29 for independent hypotheses."""
    xp = namespace()
    false = (1 - pi1) * null_tail
    if dependent:
        true = xp.clip(share - false, 0, pi1)
        variance = fdp**2 * true * (1 - true / xp.maximum(pi1, 1e-30))
        variance += (1 - fdp) ** 2 * false * (1 - null_tail)
    else:
        variance = fdp**2 * share * (1 - share) + false * (1 - 2 * fdp * (1 - share) - false)
    return (fdp * share - false) / xp.sqrt(xp.maximum(variance, 1e-30))


@compiled("error", "alternative", "dependent", "steady")
def critical_value(
    t: Array,
    *,
    error: Literal["fdr", "fdp", "kfwer"],
    level: Numeric,
    fdp: Numeric = 0.1,
    k: Numeric = 1,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    dependent: bool = True,
    df: Numeric | None = None,
    skewness: Numeric | None = None,
    steady: bool = False,
    least_c: Numeric = 0.01,
    nonnull: Numeric | None = None,
    mask: Array | None = None,
) -> CriticalValue:
    """The least threshold for t (p,) that holds an error rate at ``level`` (Theorems 2.2 and 2.4).

    With F₀ the null tail and p̂ the share of statistics beyond the threshold:

    - ``"fdr"``: (1 − π₁) F₀ / p̂ ≤ level.
    - ``"fdp"``: P(FDP ≥ ``fdp``) ≤ level, by a normal approximation. ``dependent`` lets the
      hypotheses follow a hidden process; the data must still be independent given them.
    - ``"kfwer"``: P(Poisson(p (1 − π₁) F₀) ≥ ``k``) ≤ level.

    F₀ is normal, as in the paper, which fails for small samples; ``df`` makes it Student's.
    ``skewness``, as a t test returns it, corrects for skewed errors. π₁ is ``nonnull``, or else
    :func:`nonnull_fraction` with ``steady`` and ``least_c``.

    Returns:
        The ``threshold``, ``selected`` (p,), ``nonnull_fraction`` and ``statistic`` (p,).

    Examples:
        >>> z = jax.random.normal(key, (1000,)) + 4 * (jnp.arange(1000) < 50)
        >>> found = inference.critical_value(z, error="fdr", level=0.05, steady=True)
        >>> print(f"{found.threshold:.0f}")
        3
    """
    if error not in ("fdr", "fdp", "kfwer"):
        raise InputError(f"`error` must be 'fdr', 'fdp' or 'kfwer', not {error!r}.")
    if alternative not in ("two-sided", "greater", "less"):
        raise InputError(
            f"`alternative` must be 'two-sided', 'greater' or 'less': {alternative!r}."
        )
    xp = namespace()
    statistic = _unskewed(masked(t, mask), skewness)
    z = _normal_scores(statistic, df)
    if nonnull is None:
        nonnull = nonnull_fraction(z, steady=steady, least_c=least_c)
    pi1 = xp.asarray(nonnull, z.dtype)
    sides = 2 if alternative == "two-sided" else 1
    z = {"two-sided": xp.abs(z), "greater": z, "less": -z}[alternative]
    count = count_known(z)

    def holds(threshold: Array, rejected: Array) -> Array:
        null_tail = sides * special().ndtr(-threshold)
        expected = count * (1 - pi1) * null_tail
        if error == "kfwer":
            return special().gammainc(xp.asarray(k, z.dtype), expected) <= level
        if error == "fdr":
            return expected <= level * rejected
        score = xp.sqrt(count) * _fdp_score(rejected / count, null_tail, pi1, fdp, dependent)
        return score >= -special().ndtri(level)

    lowest = xp.asarray(0 if sides == 2 else -_FARTHEST, z.dtype)
    if error == "kfwer":
        threshold = first_true(lambda x: holds(x, count), lowest, lowest * 0 + _FARTHEST)
    else:
        # The criterion is monotone only between neighbouring statistics. Find the last gap in
        # whose upper end it holds, and then the point in that gap where it starts to.
        ordered = sort_descending(z)
        ends = xp.append(ordered[1:], xp.nan)
        met = holds(ordered, positions(z)) & (ordered != ends) & ~xp.isnan(ordered)
        last = xp.max(xp.where(met, xp.arange(len(z)), 0))
        low, high = (
            xp.clip(xp.fmax(each[last], lowest), None, _FARTHEST) for each in (ends, ordered)
        )
        threshold = first_true(lambda x: holds(x, positions(z)[last]), low, high)
        threshold = xp.where(threshold <= ends[last], xp.nextafter(ends[last], xp.inf), threshold)
        threshold = xp.where(met.any(), threshold, xp.inf)
    selected = (z >= threshold)[: len(t)]
    return CriticalValue(_student_quantile(threshold, df), selected, pi1, statistic[: len(t)])
