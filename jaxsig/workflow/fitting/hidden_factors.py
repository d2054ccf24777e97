"""How many hidden factors to adjust for, and when to suggest it."""

import numpy as np

from jaxsig.errors import InputError
from jaxsig.inference.resampling.schemes import FEWEST_RESIDUAL_DF
from jaxsig.models.samples.hidden_factors import components, excess_variance, smaller_gram
from jaxsig.models.samples.noise import SampleResiduals
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.linalg import without

_MOST_FOUND = 10
_WORTH_A_COLUMN = 1.5  # times the median component; see "Hidden factors" in docs/calibration.md
_STRONG, _FEWEST_TO_SUGGEST = 4.0, 8  # the same ratio, and the degrees of freedom to spare


def check_room(wanted: int | str, df: int) -> None:
    """Refuse more factors than the replicates can spare."""
    if not isinstance(wanted, str) and wanted >= df > 0:
        raise InputError(
            f"The design leaves {df} residual degree(s) of freedom, so `hidden_factors` can be at "
            f"most {df - 1}, and at most {max(df - FEWEST_RESIDUAL_DF, 0)} for a guarantee."
        )


@on_host
def _spectrum(values: Array, design: Array) -> tuple[Array, np.ndarray, np.ndarray]:
    """The residuals, their components' variances, and the excess of those.

    A gene's leverages are not quite the design's, so the design is taken out once more.
    """
    values, df = without(design, values), max(len(design) - design.shape[1], 1)
    variances = np.linalg.eigvalsh(smaller_gram(values))[::-1][:df]
    return values, variances, np.asarray(excess_variance(variances, values.shape[1]))


def leading_factors(values: Array, design: Array, wanted: int | str) -> Array:
    """Directions (n, q) of residuals (n, genes) beside an orthonormal design."""
    (values, _, excess), df = _spectrum(values, design), len(design) - design.shape[1]
    if isinstance(wanted, str):
        worthy = int(np.sum(excess > _WORTH_A_COLUMN))
        wanted = max(min(worthy, df // 3, df - FEWEST_RESIDUAL_DF, _MOST_FOUND), 0)
    found = on_host(components)(values, max(wanted, 1))
    return found.directions[:, : min(wanted, df, int(np.count_nonzero(found.variances)))]


def suggest_factors(residuals: SampleResiduals, notes: list[str]) -> None:
    """Point to the option where one factor, spread over several samples, stands out."""
    if len(residuals.design) - residuals.design.shape[1] < _FEWEST_TO_SUGGEST:
        return
    values, variances, excess = _spectrum(residuals.values, residuals.design)
    if excess[0] > _STRONG and np.max(on_host(components)(values, 1).directions ** 2) < 0.5:
        notes.append(
            "Something that is not in the design, such as a batch, makes up "
            f"{variances[0] / variances.sum():.0%} of the variation between "
            "replicates. Add it to the design if you know it; otherwise `hidden_factors='auto'` "
            "may find more genes."
        )
