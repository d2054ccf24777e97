"""The responses' tests, weakened where the draws show that their far tail is too heavy.

One response can decide a set, at a p-value of 10⁻⁵ or less. That far out the F law is too light
for a few samples against a cohort, and a little too light in the smallest experiments.

References:
    Rootzén and Zholud (2015), for the model of the tail.
"""

import numpy as np
from scipy import special

from jaxsig.inference.resampling.histograms import null_tail
from jaxsig.numerics.backend import on_host

_LEVEL = 1e-3  # where the count of false hits also probes the draws' tail
_SCORES_TO_FIT = 1000  # at least, which would give γ to 3% if they were independent


def allow_for_tail(
    log_pvalue: np.ndarray,
    statistic: np.ndarray,
    df: int,
    df_variance: np.ndarray,
    null_counts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Raise each p-value to the chance of one as small in the draws, and lower its statistic too.

    Below a level u that chance is P(u) (p/u)^(1/γ̂), where P(u) is the draws' share below u. A
    larger p-value is raised to at least P(u), which keeps their order. None is ever lowered.

    Args:
        log_pvalue: (p,), of the responses.
        statistic: (p,), their F statistics.
        df: The numerator's degrees of freedom.
        df_variance: (p,), the denominator's.
        null_counts: (bins,), the draws' histogram of the responses that seem unchanged.

    Returns:
        The log p-values and the F statistics, (p,) each.
    """
    level = max(_LEVEL, _SCORES_TO_FIT / max(null_counts.sum(), _SCORES_TO_FIT))
    fit = on_host(null_tail)(null_counts, df, level)
    if not fit.count:
        return log_pvalue, statistic
    depth = np.minimum(log_pvalue - np.log(fit.threshold), 0)
    logs = np.maximum(log_pvalue, np.log(fit.count / fit.total) + depth / fit.gamma)
    raised, statistic = logs > log_pvalue, statistic.copy()
    # Under F(d, ν), the residuals' share of the squares, ν / (ν + dF), is Beta(ν/2, d/2).
    share = special.betaincinv(df_variance[raised] / 2, df / 2, np.exp(logs[raised]))
    weaker = df_variance[raised] / df * (1 / np.maximum(share, 1e-200) - 1)
    statistic[raised] = np.minimum(statistic[raised], weaker)
    return logs, statistic
