"""From data (samples, responses) to estimates for each response."""

from jaxsig.models.contrasts.classical import (
    ContrastTest,
    likelihood_ratio,
    moderated_t,
    quasi_f,
    wald,
)
from jaxsig.models.contrasts.directions import draw_directions, null_residuals, resampled_scores
from jaxsig.models.contrasts.quasi import moderate_dispersion, quasi_test
from jaxsig.models.contrasts.robust import robust_test
from jaxsig.models.contrasts.scan import robust_scan
from jaxsig.models.contrasts.t_statistics import one_sample_t, paired_t, pooled_t, welch_t
from jaxsig.models.glm.families import Ancillary, Family
from jaxsig.models.glm.fit import GLMFit, fit_glm
from jaxsig.models.glm.hypothesis import split_design
from jaxsig.models.glm.levels import fit_levels
from jaxsig.models.glm.nested import fit_nested
from jaxsig.models.glm.problem import Status
from jaxsig.models.lasso import desparsified_lasso, lasso
from jaxsig.models.mixed import GLMMFit, fit_glmm
from jaxsig.models.samples.influence import sample_influence
from jaxsig.models.samples.normalization import size_factors
from jaxsig.models.variance.bootstrap import bootstrap_dispersion
from jaxsig.models.variance.moderation import moderate

__all__ = [
    "Ancillary",
    "ContrastTest",
    "Family",
    "GLMFit",
    "GLMMFit",
    "Status",
    "bootstrap_dispersion",
    "desparsified_lasso",
    "draw_directions",
    "fit_glm",
    "fit_glmm",
    "fit_levels",
    "fit_nested",
    "lasso",
    "likelihood_ratio",
    "moderate",
    "moderate_dispersion",
    "moderated_t",
    "null_residuals",
    "one_sample_t",
    "paired_t",
    "pooled_t",
    "quasi_f",
    "quasi_test",
    "resampled_scores",
    "robust_scan",
    "robust_test",
    "sample_influence",
    "size_factors",
    "split_design",
    "wald",
    "welch_t",
]
