"""The papers' methods, written slowly and literally with NumPy and SciPy."""

import math

import numpy as np
from scipy import optimize, stats


def standardized_sum(wald, df, level):
    p, tail = len(wald), stats.chi2.sf(level, df + 2)
    variance = p * df * (df + 2) * stats.chi2.sf(level, df + 4) - p * df**2 * tail**2
    sums = np.sum(wald * (wald >= np.asarray(level)[..., None]), axis=-1)
    return (sums - p * df * tail) / np.sqrt(variance)


def threshold_test(wald, df, omega=0.1, lowest=0.0, alpha=0.05):
    log_p = np.log(len(wald))
    levels = wald[(wald <= 2 * (1 - omega) * log_p) & (wald >= 2 * lowest * log_p)]
    statistic = standardized_sum(wald, df, levels if len(levels) else 2 * (1 - omega) * log_p).max()
    a = np.sqrt(2 * np.log(log_p))
    b = a**2 + np.log(np.log(log_p)) / 2 + np.log(1 - omega - lowest) - np.log(4 * np.pi) / 2
    return statistic, (stats.gumbel_r.isf(alpha) + b) / a, stats.gumbel_r.sf(a * statistic - b)


def step_down(wald, df, fdp=0.1, lowest=0.0):
    order, removed = np.argsort(-wald, kind="stable"), 0
    while np.subtract(*threshold_test(wald[order[removed:]], df, lowest=lowest)[:2]) > 0:
        removed += 1
    return np.isin(np.arange(len(wald)), order[: int(removed / (1 - fdp) + 1e-9)])


def bootstrap_phi(rng, y, draws):
    """For two alternating groups, whose fitted means are their averages."""

    def fit(y):
        mean, phi = np.tile(y.reshape(-1, 2).mean(axis=0), len(y) // 2), np.geomspace(0.5, 200, 150)
        fits = stats.nbinom.logpmf(y[:, None], phi, phi / (phi + mean[:, None])).sum(axis=0)
        return mean, phi[np.argmax(fits)]

    mean, phi = fit(y)
    resamples = rng.negative_binomial(phi, phi / (phi + mean), (draws, len(y)))
    return 2 * phi - np.mean([fit(each)[1] for each in resamples])


def higher_criticism(pvalues):
    p, ordered = len(pvalues), np.sort(pvalues)
    return max(
        np.sqrt(p) * (j / p - ordered[j - 1]) / np.sqrt(ordered[j - 1] * (1 - ordered[j - 1]))
        for j in range(1, p // 2 + 1)
    )


def genovese_wasserman(pvalues, orders, alpha, fdp):
    """The size of the list, from the definition: every subset is tested."""
    ordered, p = np.sort(pvalues), len(pvalues)
    subsets = [[j for j in range(p) if bits >> j & 1] for bits in range(2**p)]

    def most_false(k):
        quantiles = stats.beta.ppf(alpha / len(orders), k, np.arange(p + 1) - k + 1)
        kept = [s for s in subsets if len(s) < k or ordered[s[k - 1]] >= quantiles[len(s)]]
        return [max(sum(j < size for j in s) for s in kept) for size in range(p + 1)]

    bound = np.min([most_false(k) for k in orders], axis=0)
    return max(size for size in range(p + 1) if bound[size] <= fdp * size)


def strong_pvalue(x, s2, df, tau2):
    return stats.f.sf(x**2 / (tau2 + s2), 1, df * (1 + tau2 / s2) ** 2)


def iteb(x, s2, df):
    kept, size = np.ones(len(x), bool), len(x)
    while True:
        tau2 = max(np.mean(x[kept] ** 2 - (1 + np.sqrt(8 / size)) * s2[kept]), 0)
        p = strong_pvalue(x, s2, df, tau2)
        passed = np.sort(p)[np.sort(p) <= np.arange(1, size + 1) / size * 0.1]
        remaining = kept & ~((p <= passed.max(initial=-1)) & (p <= 0.01))
        if remaining.sum() == kept.sum():
            return tau2
        kept = remaining


def truncated_mle(x, s2, df, tolerance=1e-4):
    """Alternating scalar searches, from τ² = 0, until τ² moves by less than the tolerance."""
    reach = np.quantile(np.abs(x), 0.8)
    x, s2 = x[np.abs(x) <= reach], s2[np.abs(x) <= reach]

    def of_variance(log_s2, x, estimate, tau2):
        total = tau2 + math.exp(log_s2)
        value = math.log(math.erf(reach / math.sqrt(2 * total))) + math.log(total) / 2
        return value + x**2 / (2 * total) + df / 2 * (log_s2 + estimate * math.exp(-log_s2))

    def of_tau2(tau2, variances):
        total = tau2 + variances
        inside = 2 * stats.norm.cdf(reach / np.sqrt(total)) - 1
        return np.sum(np.log(inside) + np.log(total) / 2 + x**2 / (2 * total))

    def search(function, low, high, *args):
        options = {"xatol": 1e-8 * (high - low)}
        return optimize.minimize_scalar(function, bounds=(low, high), args=args, options=options).x

    tau2, last = 0.0, np.inf
    while abs(tau2 - last) > tolerance * (tau2 + 1e-3 * reach**2):
        logs = [
            search(of_variance, math.log(v) - 5, math.log(v) + 15, e, v, tau2)
            for e, v in zip(x, s2, strict=True)
        ]
        last, tau2 = tau2, search(of_tau2, 0, 4 * reach**2, np.exp(logs))
    return tau2


def central_matching(x, s2):
    import statsmodels.api as sm

    reach = np.quantile(np.abs(x), 0.8)
    counts, edges = np.histogram(x, 40, (-reach, reach))
    powers = np.vander((edges[1:] + edges[:-1]) / 2, 3)
    beta = -sm.GLM(counts, powers, sm.families.Poisson()).fit().params[0]

    def gap(tau2):
        return np.sum((s2 + tau2) ** -1.5) / (2 * np.sum((s2 + tau2) ** -0.5)) - beta

    return optimize.brentq(gap, 0, 1 / beta) if gap(0) > 0 else 0.0


def nonnull_fraction(t):
    fractions = []
    for c in np.arange(1, 601) / 100:
        expected = 2 / (c * np.sqrt(2 * np.pi)) * (1 - np.exp(-(c**2) / 2)) + 2 * stats.norm.sf(c)
        fractions.append((np.mean(np.minimum(np.abs(t), c) / c) - expected) / (1 - expected))
    return max(*fractions, 0)


def critical_value(t, error, level, pi1, sides=2, fdp=0.1, k=10, dependent=True, null=stats.norm):
    """The first point of a fine grid, with the data in it, that meets the criterion."""
    t = np.sort(np.abs(t) if sides == 2 else t)
    grid, m = np.union1d(np.arange(0, 9, 1e-4), t[t > 0]), len(t)
    share, tail = 1 - np.searchsorted(t, grid) / m, sides * null.sf(grid)
    false = (1 - pi1) * tail
    if error == "fdr":
        met = false <= level * share
    elif error == "kfwer":
        met = stats.poisson.sf(k - 1, m * false) <= level
    else:
        tau2 = (
            fdp**2 * share * (1 - share) + 2 * fdp * share * false + false * (1 - 2 * fdp - false)
        )
        if dependent:
            tau2 = fdp**2 * (share - false) * (1 - (share - false) / pi1)
            tau2 += (1 - fdp) ** 2 * false * (1 - tail)
        met = np.sqrt(m) * (fdp * share - false) >= stats.norm.isf(level) * np.sqrt(np.abs(tau2))
    return grid[met][0]


def fit_tail(pvalues, u):
    return np.mean(-np.log(pvalues[pvalues <= u] / u)), np.sum(pvalues <= u)


def sandwich_se(pvalues, u, x, block):
    """Equation S-6."""
    (gamma, count), m = fit_tail(pvalues, u), len(pvalues)
    d = -np.log(x / u) * (x / u) ** (1 / gamma) * count / m / gamma**2 / m
    c = -gamma * (1 + gamma / np.log(x / u))
    sums = d * ((-np.log(pvalues / u) + c) * (pvalues <= u) * m / count).reshape(-1, block).sum(1)
    return np.sqrt(np.sum((sums - sums.mean()) ** 2))


def tail_mixture(pvalues, u, null=None, gamma0=None):
    def loss(params):
        q, first, second = params[0], gamma0 or params[1], params[2]
        x = pvalues[pvalues <= u] / u
        density = q * stats.beta.pdf(x, 1 / first, 1) + (1 - q) * stats.beta.pdf(x, 1 / second, 1)
        extra = 0 if null is None else stats.beta.logpdf(null[null <= u] / u, 1 / first, 1).sum()
        return -np.log(density).sum() - extra

    bounds, options = [(0, 1), (0.1, 20), (0.1, 20)], {"xatol": 1e-7, "fatol": 1e-10}
    best = optimize.minimize(
        loss, [0.5, 1, 3], method="Nelder-Mead", bounds=bounds, options=options
    )
    return best.x[0], gamma0 or best.x[1], best.x[2]
