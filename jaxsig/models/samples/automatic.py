"""The sample weights that ``analyze`` would choose for some arrays, as one pure function."""

from typing import Any

import jax.numpy as jnp

from jaxsig.models.glm.families import Family
from jaxsig.models.glm.nested import fit_full, known_dispersion
from jaxsig.models.samples import weights as weighing
from jaxsig.models.samples.noise import SampleResiduals, sample_residuals
from jaxsig.models.samples.weights import Panel, SampleWeights
from jaxsig.models.variance.dispersion import trend_covariate
from jaxsig.models.variance.trended import Arranged, panel_genes, trended_ancillary
from jaxsig.numerics.backend import Array, either


def automatic_weights(data: Arranged, family: Family, gaps: bool) -> tuple[Array, Array]:
    """The weights (n, p) and their geometric means (n,); ones unless the samples clearly differ."""
    (samples, responses), mean = data.cells["y"].shape, data.mean
    ancillary = known_dispersion(family, trended_ancillary(data, family)[0])

    def panel(size: int, steps: int) -> Panel:
        genes, counted = panel_genes(data, size)
        covariate = jnp.where(counted, trend_covariate(family, mean[genes]), jnp.nan)
        given: dict[str, Any] = data.of(genes) | {"max_iter": steps, "gaps": gaps}
        given["dispersion"] = jnp.asarray(ancillary)[genes] if jnp.ndim(ancillary) else ancillary

        def residuals(weights: SampleWeights | None) -> SampleResiduals:
            weighted = given if weights is None else given | {"weights": weights.of(genes)}
            fit, cells = fit_full(basis=data.basis, family=family, **weighted)
            return sample_residuals(cells, fit.coef, data.basis, covariate)

        return Panel(genes, counted, residuals)

    few = panel(weighing.first_look_size(samples), weighing.STEPS_OF_FEW)
    many = panel(weighing.panel_size(samples), weighing.STEPS_OF_MANY)
    found = few.residuals(None)
    noise = weighing.first_look(few, mean, data.basis, found)
    each, by_design = weighing.weights_needed(found, noise, data.basis)
    weights = either(
        (each | by_design) & (data.usable.sum() >= weighing.FEWEST_RESPONSES),
        lambda: weighing.find_weights(many, mean, data.basis, by_design, many.residuals(None)),
        lambda: weighing.equal_weights(samples, many, mean),
    )
    return weights.of(jnp.arange(responses)), many.average(weights)
