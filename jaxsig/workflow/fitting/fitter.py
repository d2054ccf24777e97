"""Send chunks of genes through the compiled fits, and refit the stragglers apart."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.models import Status, fit_glm, fit_nested
from jaxsig.models.families import Family
from jaxsig.models.hypothesis import Hypothesis
from jaxsig.models.nested import NestedFit
from jaxsig.numerics.backend import Array
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.runtime.chunks import Runner, padded

_PSEUDO_COUNT = 0.5


class Effort(NamedTuple):
    """When a chunk's fit ends: after so many steps, or with this share of its genes left."""

    max_iter: int
    stragglers: float = 0.0


_ROUGH, _THOROUGH, _FIRST_JOINT = Effort(3), Effort(300), Effort(15)
# One more step for a chunk costs about as much as fitting this share of it again.
_FIRST_NESTED = Effort(8, 0.05)


def to_numpy(values: Array) -> np.ndarray:
    """A kernel's result in NumPy, where whatever the device's precision the rest is float64."""
    array = np.asarray(values)
    return array.astype(float, copy=False) if array.dtype.kind == "f" else array


def with_pseudo_counts(
    cells: dict[str, Any], hypothesis: Hypothesis, pad: Array, family: Family
) -> dict[str, Any]:
    """Add half a count to each group, for the genes that ``pad`` marks.

    Leverages sum to one over a group. Scaled by depth, the added counts favour no sample.
    """
    added = (
        _PSEUDO_COUNT * pad * sum((basis**2).sum(axis=1, keepdims=True) for basis in hypothesis[:2])
    )
    if family.link == "log":
        return cells | {
            "y": cells["y"] + added * jnp.exp(cells["offset"] - cells["offset"].mean(axis=0))
        }
    if family.link == "logit":
        return cells | {"y": cells["y"] + added, "trials": cells.get("trials", 1) + 2 * added}
    return dict(cells)


@functools.partial(jax.jit, static_argnames="family")
def nested_kernel(
    cells: dict[str, Array],
    hypothesis: Hypothesis,
    ancillary: Array,
    omit: Array,
    pad: Array,
    effort: Effort,
    family: Family,
) -> NestedFit:
    """``fit_nested``, where a gene may leave out one sample or add a count to each group."""
    cells = with_pseudo_counts(cells, hypothesis, pad, family)
    y = cells.pop("y")
    cells["weights"] = cells.get("weights", 1.0) * (jnp.arange(len(y))[:, None] != omit)
    return fit_nested(y, hypothesis, family, dispersion=ancillary, **effort._asdict(), **cells)


@dataclasses.dataclass(frozen=True)
class Fitter:
    """Fits of one experiment to one design. Per-gene arguments have a row for every gene."""

    experiment: Experiment
    family: Family
    hypothesis: Hypothesis
    log_size: np.ndarray
    runner: Runner

    @property
    def design(self) -> np.ndarray:
        """The design in orthonormal columns, the tested ones last."""
        return np.hstack(self.hypothesis[:2])

    @property
    def contrast(self) -> np.ndarray:
        """The contrast for that design."""
        to_effect = self.hypothesis.to_effect
        return np.hstack([np.zeros((len(to_effect), self.hypothesis.nuisance.shape[1])), to_effect])

    def cells(self, genes: np.ndarray) -> dict[str, np.ndarray]:
        """The data of these genes: y, offset, and weights and trials where there are any."""
        cells = {name: matrix.take(genes) for name, matrix in self.experiment.extras.items()}
        cells["offset"] = cells.get("offset", 0) + self.log_size[:, None]
        return {"y": self.experiment.values.take(genes), **cells}

    def device_cells(self, genes: np.ndarray) -> dict[str, Any]:
        """The same for a full chunk, spread over the devices."""
        return self.runner.machine.shard(self.cells(genes))

    def run(
        self,
        label: str,
        kernel: Callable[[np.ndarray], Any],
        genes: np.ndarray,
        *,
        alone: bool = False,
    ) -> Any:
        """Map a kernel over full-width chunks, and drop the padding from its results.

        One that makes batched LAPACK calls must run ``alone``; see ``linalg._factorize``.
        """
        turn = threading.Lock() if alone else contextlib.nullcontext()

        def call(chunk: np.ndarray) -> Any:
            with turn:
                result = kernel(padded(chunk, self.runner.width))
                return jax.tree.map(lambda values: to_numpy(values)[: len(chunk)], result)

        return self.runner.map(label, call, genes, self.runner.width)

    def _in_two_passes(
        self,
        label: str,
        kernel: Callable[[Effort, np.ndarray], Any],
        genes: np.ndarray,
        first: Effort,
    ) -> Any:
        # A batched loop waits for its slowest gene, so the slow ones wait for each other.
        fit = self.run(label, functools.partial(kernel, first), genes)
        slow = np.flatnonzero(fit.status == Status.NOT_CONVERGED)
        if len(slow):
            refit = self.run(f"{label} again", functools.partial(kernel, _THOROUGH), genes[slow])
            for values, better in zip(fit, refit, strict=True):
                values[slow] = better
        return fit

    def nested(
        self,
        label: str,
        genes: np.ndarray,
        ancillary: np.ndarray,
        *,
        omit: np.ndarray | None = None,
        pad: np.ndarray | None = None,
        rough: bool = False,
    ) -> NestedFit:
        """Full and null fits. ``omit`` names a sample to leave out; ``pad`` adds half a count."""
        omitted = np.full(len(ancillary), -1) if omit is None else omit
        added = np.zeros(len(ancillary), bool) if pad is None else pad

        def kernel(effort: Effort, chunk: np.ndarray) -> NestedFit:
            per_gene = ancillary[chunk], omitted[chunk], added[chunk]
            return nested_kernel(
                self.device_cells(chunk), self.hypothesis, *per_gene, effort, self.family
            )

        if rough:
            return self.run(label, functools.partial(kernel, _ROUGH), genes)
        first = _FIRST_NESTED if len(genes) > self.runner.width else _THOROUGH
        return self._in_two_passes(label, kernel, genes, first)

    def joint(self, label: str, genes: np.ndarray, method: str) -> Any:
        """Fits of the full model with each gene's own ancillary parameters."""

        def kernel(effort: Effort, chunk: np.ndarray) -> Any:
            cells = self.device_cells(chunk)
            y = cells.pop("y")
            fit = fit_glm(
                y, self.design, self.family, dispersion=method, max_iter=effort.max_iter, **cells
            )
            return fit._replace(cov=fit.cov[:, :0])

        return self._in_two_passes(label, kernel, genes, _FIRST_JOINT)
