"""Send chunks of genes through the compiled fits, and refit the stragglers apart."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.models import Status, fit_glm
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.nested import CellFit, FullFit, fit_full
from jaxsig.models.samples.weights import EQUAL_WEIGHTS, STEPS_OF_MANY, SampleWeights
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.blocked import Basis, Blocked, row_squares
from jaxsig.numerics.linalg import matmul
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.runtime import kernels
from jaxsig.workflow.runtime.chunks import Runner
from jaxsig.workflow.runtime.shapes import padded_samples, with_rows

_PSEUDO_COUNT = 0.5
_NO_WEIGHT = -1e4  # a logarithm whose exponential is zero in any precision
_FEW_ROWS = 24  # up to which optimising a fit takes far longer than running it


class StoppingRule(NamedTuple):
    """When a chunk's fit ends: after so many steps, or with this share of its genes left."""

    max_iter: int
    stragglers: float = 0.0


_THOROUGH, _FIRST_JOINT = StoppingRule(300), StoppingRule(15)
# One more step for a chunk costs about as much as fitting this share of it again.
_FIRST_FIXED = StoppingRule(8, 0.05)


class FitOverrides(NamedTuple):
    """How each of all the genes is fitted."""

    ancillary: Array  # (genes, m)
    omit: Array  # (genes,), a sample to leave out, or -1
    pad: Array  # (genes,), whether half a count is added to each group

    @classmethod
    def plain(cls, ancillary: Array) -> "FitOverrides":
        """The data as they are."""
        return cls(ancillary, np.full(len(ancillary), -1), np.zeros(len(ancillary), bool))

    def of(self, genes: np.ndarray) -> "FitOverrides":
        """The rows of a chunk."""
        return FitOverrides._make(each[genes] for each in self)


class Cells(NamedTuple):
    """A chunk as it is sent to a device, which spells out what the samples share."""

    given: dict[str, Array]  # y and offset, and weights and trials where there are any
    sample_weights: SampleWeights  # of just these genes

    def spelt_out(self) -> dict[str, Any]:
        """The keywords of a fit."""
        logs, hats = self.sample_weights
        weights = self.given.get("weights", 1) * jnp.exp(matmul(logs, hats.T))
        return self.given | {"y": self.given["y"][: len(logs)], "weights": weights}


def to_numpy(values: Array) -> np.ndarray:
    """A kernel's result in NumPy, where whatever the device's precision the rest is float64."""
    array = np.asarray(values)
    return array.astype(float, copy=False) if array.dtype.kind == "f" else array


def with_pseudo_counts(
    cells: dict[str, Any], basis: Basis, pad: Array, family: Family
) -> dict[str, Any]:
    """Add half a count to each group, over which leverages sum to one, where ``pad`` says so."""
    return with_added_counts(cells, _PSEUDO_COUNT * pad * row_squares(basis)[:, None], family)


def with_added_counts(cells: dict[str, Any], added: Array, family: Family) -> dict[str, Any]:
    """Scaled by depth, the added counts favour no sample."""
    if family.link == "log":
        return cells | {
            "y": cells["y"] + added * jnp.exp(cells["offset"] - cells["offset"].mean(axis=0))
        }
    if family.link == "logit":
        return cells | {"y": cells["y"] + added, "trials": cells.get("trials", 1) + 2 * added}
    return dict(cells)


def with_overrides(
    chunk: Cells, basis: Basis, overrides: FitOverrides, family: Family
) -> dict[str, Any]:
    """A chunk as the keywords of a fit."""
    cells = with_pseudo_counts(chunk.spelt_out(), basis, overrides.pad, family)
    kept = jnp.arange(len(basis))[:, None] != overrides.omit
    return cells | {"weights": cells["weights"] * kept, "dispersion": overrides.ancillary}


@functools.partial(jax.jit, static_argnames=("family", "gaps"))
def full_kernel(
    chunk: Cells,
    basis: Basis,
    overrides: FitOverrides,
    stopping: StoppingRule,
    family: Family,
    gaps: bool,
) -> tuple[FullFit, CellFit]:
    """``fit_full`` for a chunk."""
    cells = with_overrides(chunk, basis, overrides, family)
    return fit_full(
        basis=basis, family=family, gaps=gaps, complete=not gaps, **stopping._asdict(), **cells
    )


@dataclasses.dataclass(frozen=True)
class Fitter:
    """Fits of one experiment to one design. Per-gene arguments have a row for every gene."""

    experiment: Experiment
    family: Family
    basis: Any  # the design in orthonormal columns; a screen's is too large to be dense
    log_size: np.ndarray
    runner: Runner
    gaps: bool  # whether any cell is missing
    sample_weights: SampleWeights | None = None
    blocks: np.ndarray | None = None  # the levels (n,) of a factor whose columns start the basis

    @property
    def solver_basis(self) -> Basis:
        """The basis, with its structure."""
        if self.blocks is None:
            return self.basis
        sizes = np.bincount(self.blocks)
        return Blocked(
            self.blocks, sizes[self.blocks] ** -0.5, self.basis[:, len(sizes) :], len(sizes)
        )

    @property
    def kind(self) -> tuple[Family, bool]:
        """What the kernels are compiled for."""
        return self.family, self.gaps

    def with_columns(self, columns: Array) -> "Fitter":
        """For the design with these (n, q) after its own."""
        added = np.linalg.qr(np.hstack([self.basis, columns]))[0][:, self.basis.shape[1] :]
        return dataclasses.replace(self, basis=np.hstack([self.basis, added]))

    def launch(self, kernel: Any, arrays: tuple, *static: Any, light: bool = True) -> Any:
        """Call a kernel. A ``light`` one has little work for each cell, unlike the draws."""
        return kernels.launch(kernel, arrays, static, little_work=light and self.rows <= _FEW_ROWS)

    def _full_kernel(
        self, chunk: np.ndarray, overrides: FitOverrides, stopping: StoppingRule
    ) -> Any:
        arrays = (
            self.device_cells(chunk),
            self.padded_basis,
            overrides.of(chunk),
            stopping,
        )
        return self.launch(full_kernel, arrays, *self.kind)

    def cells(self, genes: np.ndarray) -> dict[str, np.ndarray]:
        """The data of these genes: y, offset, and weights and trials where there are any."""
        cells: dict[str, Any] = {
            name: matrix.take(genes) for name, matrix in self.experiment.extras.items()
        }
        cells["offset"] = cells.get("offset", 0) + self.log_size[:, None]
        if self.sample_weights is not None:
            cells["weights"] = cells.get("weights", 1) * on_host(self.sample_weights.of)(genes)
        return {"y": self.experiment.values.take(genes), **cells}

    def centred_cells(self, genes: np.ndarray) -> dict[str, np.ndarray]:
        """The same with each gene's given offsets centred, to keep the scale of the counts.

        Lengths or depths in their own units would shrink every count to nearly nothing.
        """
        cells = self.cells(genes)
        if self.family.link == "log" and "offset" in self.experiment.extras:
            cells["offset"] -= cells["offset"].mean(axis=0) - self.log_size.mean()
        return cells

    @functools.cached_property
    def rows(self) -> int:
        """Of the kernels that every analysis needs. Those beyond the samples have no weight."""
        return padded_samples(len(self.log_size))

    @functools.cached_property
    def padded_basis(self) -> Basis:
        """``solver_basis`` with those rows."""
        return with_rows(self.solver_basis, self.rows)

    @functools.cached_property
    def _of_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets (rows, 1) and the log weights (rows, knots), which all chunks share."""
        # Equal weights take the same form, so that turning to sample weights compiles nothing new.
        logs, offset = (self.sample_weights or EQUAL_WEIGHTS).logs, self.log_size[:, None]
        logs = np.broadcast_to(logs, (len(offset), logs.shape[1]))
        return with_rows(offset, self.rows, offset.mean()), with_rows(logs, self.rows, _NO_WEIGHT)

    def device_cells(self, genes: np.ndarray, padded: bool = True) -> Cells:
        """The data of a chunk for a kernel; if ``padded``, with ``rows`` rows."""
        rows = self.rows if padded else len(self.log_size)
        offset, logs = (each[:rows] for each in self._of_samples)
        given: dict[str, Any] = {"offset": offset}
        for name, matrix in self.experiment.extras.items():
            values = matrix.take(genes)
            fill = values.mean(axis=0) if name == "offset" else float(name == "trials")
            given[name] = with_rows(values, rows, fill) + given.get(name, 0)
        given["y"] = self.runner.kept_values(
            genes, lambda: with_rows(self.experiment.values.take(genes), self.rows)
        )
        hats = (self.sample_weights or EQUAL_WEIGHTS).hats
        hats = hats[genes] if self.sample_weights else hats.repeat(len(genes), axis=0)
        return Cells(given, SampleWeights(logs, hats))

    def run(self, label: str, kernel: Callable[[np.ndarray], Any], genes: np.ndarray) -> Any:
        """Map a kernel over full-width chunks, and drop the padding from its results."""

        def call(chunk: np.ndarray) -> Any:
            result = kernel(self.runner.padded(chunk, self.runner.width))
            return jax.tree.map(lambda values: to_numpy(values)[: len(chunk)], result)

        return self.runner.map(label, call, genes, self.runner.width)

    def in_two_passes(
        self,
        label: str,
        kernel: Callable[[StoppingRule, np.ndarray], Any],
        genes: np.ndarray,
        first: StoppingRule | None = None,
    ) -> Any:
        """A batched loop waits for its slowest gene, so the slow ones wait for each other."""
        first = first or (_FIRST_FIXED if len(genes) > self.runner.width else _THOROUGH)
        fit = self.run(label, functools.partial(kernel, first), genes)
        slow = np.flatnonzero(fit.status == Status.NOT_CONVERGED)
        if len(slow) and first != _THOROUGH:
            refit = self.run(f"{label} again", functools.partial(kernel, _THOROUGH), genes[slow])
            for values, better in zip(fit, refit, strict=True):
                values[slow] = better
        return fit

    def full(self, label: str, genes: np.ndarray, overrides: FitOverrides) -> FullFit:
        """Fits at known ancillary parameters."""

        def kernel(stopping: StoppingRule, chunk: np.ndarray) -> FullFit:
            return self._full_kernel(chunk, overrides, stopping)[0]

        return self.in_two_passes(label, kernel, genes)

    def by_cell(
        self, genes: np.ndarray, overrides: FitOverrides, steps: int = STEPS_OF_MANY
    ) -> tuple[CellFit, np.ndarray]:
        """What fits of so many steps leave in each cell, as (n, genes), and their coefficients."""

        def kernel(chunk: np.ndarray) -> tuple[CellFit, Array]:
            fit, found = self._full_kernel(chunk, overrides, StoppingRule(steps))
            return CellFit._make(np.asarray(each).T for each in found), fit.coef

        found, coef = self.run("Judging samples", kernel, genes)
        return CellFit._make(each.T[: len(self.log_size)] for each in found), coef

    def joint(self, label: str, genes: np.ndarray, method: str) -> Any:
        """Fits with each gene's own ancillary parameters."""

        def kernel(stopping: StoppingRule, chunk: np.ndarray) -> Any:
            cells = self.cells(chunk)
            y = cells.pop("y")
            fit = fit_glm(
                y, self.basis, self.family, dispersion=method, max_iter=stopping.max_iter, **cells
            )
            return fit._replace(cov=fit.cov[:, :0])

        return self.in_two_passes(label, kernel, genes, _FIRST_JOINT)
