"""The plots of the report. Each takes a ``Result`` and, optionally, a matplotlib axis."""

from jaxsig.report.evidence_plots import plot_scan, plot_tail, plot_tail_stability
from jaxsig.report.gene_plots import (
    plot_dispersion,
    plot_ma,
    plot_pvalues,
    plot_strong,
    plot_volcano,
)
from jaxsig.report.sample_plots import plot_library_sizes, plot_pca

__all__ = [
    "plot_dispersion",
    "plot_library_sizes",
    "plot_ma",
    "plot_pca",
    "plot_pvalues",
    "plot_scan",
    "plot_strong",
    "plot_tail",
    "plot_tail_stability",
    "plot_volcano",
]
