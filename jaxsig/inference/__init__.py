"""From one statistic a response to decisions."""

from jaxsig.inference.adjust import benjamini_hochberg, benjamini_yekutieli, holm
from jaxsig.inference.thresholding import threshold_scan, threshold_test

__all__ = ["benjamini_hochberg", "benjamini_yekutieli", "holm", "threshold_scan", "threshold_test"]
