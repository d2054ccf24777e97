"""The lengths that an AnnData keeps beside estimated counts, as offsets (Soneson et al. 2015)."""

import numpy as np

from jaxsig.io.annotated import Annotated
from jaxsig.io.disk import as_matrix
from jaxsig.io.matrix import LengthOffsets, Matrix
from jaxsig.options import DataOptions

_GENES_TO_CHECK = 500
_ENOUGH_READS, _ROUNDING = 30, 0.03  # from that many reads on, rounding moves a count by less


def _go_together(counts: np.ndarray, expected: np.ndarray) -> bool:
    """Whether counts are abundance × length, but for one factor a sample."""
    usable = (counts >= _ENOUGH_READS) & (expected > 0)
    if not usable.any():
        return True
    logs = np.ma.log(np.ma.array(counts, mask=~usable) / expected)
    misfit = np.abs(logs - np.ma.median(logs, axis=1, keepdims=True)).compressed()
    return bool(np.quantile(misfit, 0.9) < _ROUNDING)


def length_offsets(
    data: Annotated, counts: Matrix, samples: np.ndarray, options: DataOptions, notes: list[str]
) -> Matrix | None:
    """For the rows ``samples``. A note says that they are used, or why not."""
    assert data.lengths is not None
    (place, values, abundance, scaling), shape = data.lengths, tuple(data.values.shape)

    def unused(reason: str) -> Matrix | None:
        notes.append(f"The lengths in {place} were not used, as {reason}.")
        return None

    if options.offset is not None:
        return unused("`offset` was given")
    if scaling or "scaled" in (options.layer or "").lower():
        return unused(f"the counts are already scaled by them ({scaling or options.layer})")
    if tuple(values.shape) != shape:
        return unused("they are of other genes or samples than the counts. Give them as `offset`")
    lengths = as_matrix(values, samples, place)
    if abundance is not None and tuple(abundance.shape) == shape:
        genes = np.arange(0, shape[1], max(shape[1] // _GENES_TO_CHECK, 1))
        expected = as_matrix(abundance, samples, place).take(genes) * lengths.take(genes)
        if not _go_together(counts.take(genes), expected):
            return unused(
                "the counts are not abundance × length. They may be scaled already, or their genes "
                "in another order. To use lengths all the same, give their logarithms as `offset`"
            )
    notes.append(
        f"The lengths in {place} became offsets. If the counts already allow for them, set "
        "`offset=0`."
    )
    return LengthOffsets(lengths)
