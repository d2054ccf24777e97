"""Logarithms of tail probabilities, accurate far out and for any degrees of freedom."""

import math

from jaxsig.numerics.backend import Array, Numeric, compiled, floating, namespace, repeat, special
from jaxsig.numerics.gamma import portable_log_rising

_TERMS, _TERMS_FOR_FEW_DF = 40, 20
_LARGEST_CLOSED_FORM = 12
_INFINITE_DF = 1e18


def _beta_fraction(a: Array, b: Array, x: Array, y: Array, terms: int) -> Array:
    """xᵃyᵇ / (B(a, b) Iₓ(a, b)) with y = 1 − x, by DiDonato and Morris's continued fraction.

    It takes y apart from x, so it keeps its digits when x rounds to one.
    """
    drift = a * y - b * x + 1

    def fold(index: Array, tail: Array) -> Array:
        m = terms - index
        scale = 1 / (a + (2 * m - 1))
        shared = m * (b - m) * x * scale
        numerator = shared * x * (a + (m - 1)) * ((a + b + (m - 1)) * scale)
        return numerator / (
            tail + m + shared + (drift + m * (1 + y)) * ((a + m) / (a + (2 * m + 1)))
        )

    return a / (a + 1) * drift + repeat(terms, fold, 0 * drift)


@compiled()
def f_logsf(f: Array, df1: Numeric, df2: Numeric) -> Array:
    """log P(F > f) on (df1, df2) degrees of freedom. ``df2`` may be infinite."""
    xp = namespace()
    f = floating(f)
    interior = (f > 0) & (f < xp.inf)
    a = xp.asarray(xp.minimum(df2, _INFINITE_DF) / 2, f.dtype)
    b = xp.asarray(df1 / 2, f.dtype)
    odds = xp.maximum(xp.where(interior, f, 1) * (b / a), xp.finfo(f.dtype).tiny)
    x = 1 / (1 + odds)
    y = odds * x
    log_y = xp.where(odds < 1, xp.log(odds) - xp.log1p(odds), -xp.log1p(1 / xp.maximum(odds, 1)))
    small, large = xp.minimum(a, b), xp.maximum(a, b)
    log_beta = special().gammaln(small) - portable_log_rising(large, small)
    log_front = b * log_y - a * xp.log1p(odds) - log_beta

    # The fraction is quick only well inside its own tail; elsewhere take the complement.
    upper = (a + 3) * y > (b + 3) * x
    terms = _TERMS_FOR_FEW_DF if isinstance(df1, int) and df1 <= 4 else _TERMS
    a, b, x, y = (xp.where(upper, *pair) for pair in ((a, b), (b, a), (x, y), (y, x)))
    fraction = _beta_fraction(a, b, x, y, terms)
    log_tail = log_front - xp.log(fraction)
    value = xp.where(upper, log_tail, xp.log1p(-xp.exp(xp.where(upper, -1, log_tail))))
    return xp.where(interior, value, _log_tail_at_edge(f))


def _whole_chi2_logsf(w: Array, df: int) -> Array:
    """The closed form: a normal tail if df is odd, and then F̄ₖ₊₂ = F̄ₖ + 2 fₖ₊₂."""
    xp = namespace()
    interior = (w > 0) & (w < xp.inf)
    safe = xp.where(interior, w, 1)
    value = special().log_ndtr(-xp.sqrt(safe)) + math.log(2) if df % 2 else -safe / 2
    for higher in range(4 - df % 2, df + 1, 2):
        value = xp.logaddexp(value, chi2_logpdf(safe, higher) + math.log(2))
    return xp.where(interior, xp.minimum(value, 0), _log_tail_at_edge(w))


def _log_tail_at_edge(statistic: Array) -> Array:
    xp = namespace()
    return xp.where(statistic > 0, -xp.inf, xp.where(statistic <= 0, 0, xp.nan))


def chi2_logsf(w: Array, df: Numeric) -> Array:
    """log P(χ² > w)."""
    if isinstance(df, int) and df <= _LARGEST_CLOSED_FORM:
        return _whole_chi2_logsf(floating(w), df)
    return f_logsf(w / df, df, math.inf)


def chi2_logpdf(w: Array, df: Numeric) -> Array:
    """The log-density of χ² at w > 0."""
    xp = namespace()
    return (df / 2 - 1) * xp.log(w / 2) - w / 2 - special().gammaln(df / 2) - math.log(2)


def t_logsf(t: Array, df: Numeric) -> Array:
    """log P(T > t) for Student's t; infinite ``df`` gives the normal."""
    xp = namespace()
    half = f_logsf(t * t, 1, df) - math.log(2)
    return xp.where(t > 0, half, xp.log1p(-xp.exp(half)))


@compiled()
def chi2_isf(log_pvalue: Numeric, df: Numeric) -> Array:
    """The w with this log P(χ² > w), by Newton's method on log(−log P) against log w."""
    xp = namespace()
    log_p = floating(log_pvalue)
    interior = (log_p < 0) & (log_p > -xp.inf)
    target = xp.where(interior, xp.minimum(log_p, -1e-12), -1)

    def improve(_: Array, w: Array) -> Array:
        log_tail = xp.minimum(chi2_logsf(w, df), -1e-16)
        # The hazard tends to 1/2, and far out the difference of logarithms is only rounding.
        hazard = xp.where(log_tail < -1e5, 0.5, xp.exp(chi2_logpdf(w, df) - log_tail))
        return w * xp.exp(xp.log(target / log_tail) * -log_tail / (w * hazard))

    w = repeat(6, improve, (df - 2 * target).astype(log_p.dtype))
    return xp.where(interior, w, -2 * log_p)
