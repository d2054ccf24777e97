"""How many hidden factors to adjust for, and when to suggest it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from jaxsig.errors import InputError
from jaxsig.inference.resampling.schemes import FEWEST_RESIDUAL_DF
from jaxsig.models.samples.hidden_factors import (
    as_columns,
    components,
    excess_variance,
    smaller_gram,
)
from jaxsig.models.samples.noise import SampleResiduals
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.linalg import without

_MOST_FOUND = 10
_WORTH_A_COLUMN = 1.5  # times the median component; see "Hidden factors" in docs/calibration.md
_STRONG, _FEWEST_TO_SUGGEST = 4.0, 8  # the same ratio, and the degrees of freedom to spare
# A column must explain this share of a factor, with this chance of any column doing so by luck.
_FOLLOWS, _BY_LUCK = 0.5, 0.01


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


def _explained(factor: np.ndarray, column: pd.Series) -> Iterator[tuple[float, int, bool]]:
    """A centred factor's share that a column explains, on how many df, and whether by levels."""
    codes = np.unique(column.astype(str).to_numpy(str), return_inverse=True)[1]
    means = np.bincount(codes, factor) / np.bincount(codes)
    yield np.square(means[codes]).sum() / (factor @ factor), len(means) - 1, True
    if pd.api.types.is_numeric_dtype(column) and len(means) > 2:
        numbers = column.to_numpy(float, na_value=np.nan)
        numbers = np.nan_to_num(numbers - numbers[np.isfinite(numbers)].mean(), posinf=0, neginf=0)
        yield (numbers @ factor) ** 2 / (numbers @ numbers * (factor @ factor) + 1e-300), 1, False


def column_followed(factor: np.ndarray, sheet: pd.DataFrame, df: int) -> str | None:
    """Advice that names the sheet's column which a factor (n,) of residuals follows, if any."""
    factor, best, advice = factor - factor.mean(), _BY_LUCK / max(sheet.shape[1], 1), None
    for name, column in sheet.items() if factor.any() else ():
        for share, used, as_levels in _explained(factor, column):
            if not 0 < used < df or 1 - (1 - share) * df / (df - used) < _FOLLOWS:
                continue
            if (chance := special.betainc((df - used) / 2, used / 2, max(1 - share, 0))) < best:
                numbered = as_levels and used > 1 and pd.api.types.is_numeric_dtype(column)
                how = f", as factor({name})" * numbered
                best = chance
                advice = (
                    f"follows the sheet's column {name!r}. Consider adding that to the design{how}"
                )
    return advice


def name_factors(factors: np.ndarray, sheet: pd.DataFrame, df: int, notes: list[str]) -> None:
    """Say which of the factors (n, q) that were adjusted for need not be hidden."""
    for number, factor in enumerate(factors.T, 1):
        if advice := column_followed(factor, sheet, df):
            notes.append(f"Hidden factor {number} {advice}: a known cause is fitted more surely.")


def suggest_factors(residuals: SampleResiduals, sheet: pd.DataFrame, notes: list[str]) -> None:
    """Where one factor over several samples stands out, point to its column or the option."""
    if (df := len(residuals.design) - residuals.design.shape[1]) < _FEWEST_TO_SUGGEST:
        return
    values, variances, excess = _spectrum(residuals.values, residuals.design)
    if (
        excess[0] > _STRONG
        and np.max((first := on_host(components)(values, 1).directions) ** 2) < 0.5
    ):
        factor = np.asarray(on_host(as_columns)(first, residuals.precision))[:, 0]
        advice = column_followed(factor, sheet, df)
        notes.append(
            "Something that is not in the design, such as a batch, makes up "
            f"{variances[0] / variances.sum():.0%} of the variation between replicates. "
            + (f"It {advice}" if advice else "Add it to the design if you know it")
            + "; otherwise `hidden_factors='auto'` may find more genes."
        )
