"""From data (samples, responses) to estimates for each response."""

from jaxsig.models.bootstrap import bootstrap_dispersion
from jaxsig.models.contrasts import ContrastTest, likelihood_ratio, moderated_t, quasi_f, wald
from jaxsig.models.families import Ancillary, Family
from jaxsig.models.glm import GLMFit, fit_glm
from jaxsig.models.glmm import GLMMFit, fit_glmm
from jaxsig.models.hypothesis import split_design
from jaxsig.models.influence import sample_influence
from jaxsig.models.levels import fit_levels
from jaxsig.models.moderation import moderate
from jaxsig.models.nested import fit_nested
from jaxsig.models.normalization import size_factors
from jaxsig.models.problem import Status
from jaxsig.models.quasi import moderate_dispersion, quasi_test
from jaxsig.models.resampling import draw_directions, null_residuals, resampled_scores
from jaxsig.models.robust import robust_test
from jaxsig.models.sparse import desparsified_lasso, lasso
from jaxsig.models.t_statistics import one_sample_t, paired_t, pooled_t, welch_t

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
    "robust_test",
    "sample_influence",
    "size_factors",
    "split_design",
    "wald",
    "welch_t",
]
