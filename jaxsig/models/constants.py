"""The constants that bear on the error rates of the per-gene scores, each with its reason.

``python -m experiments.ablation`` measures `analyze` without each; see docs/calibration.md.
"""

# Residuals

# Standard deviations at which they are cut. A mean of normal values keeps 99% of its efficiency.
LIMIT = 2.0
# A normal score that passes Bonferroni's bar among 50,000 genes. The limit widens to allow it.
WITHIN_REACH = 5.0
# Dimensions. With fewer the draws may be rotations, so normal values must stay normal, and are not
# bent by their chance skewness. With as many, residuals can be permuted.
FEWEST_BEYOND_NORMAL = 12
# What the trend counts for in a gene's α, as in edgeR's tagwise dispersions.
TREND_DF = 10.0

# Variances

# The normal law's upper 1%. A gene whose log variance lies beyond is not shrunk to the prior.
OUTLYING = 2.33
# The share of genes that the fit of that prior expects to lie outside it.
OUTLIER_SHARE = 0.02

# Sample weights, as ratios of variances

# A sample this much noisier than the median one gets its own weight: in 4 v 4, equal weights would
# waste a tenth of the data. In a pair the bar is twice as high, as one that straddles two clusters
# of replicates looks noisy.
FAR_NOISIER, FAR_NOISIER_IN_A_PAIR = 3.0, 6.0
# Understating an effect's variance by this much makes p < 0.001 four times too common.
MISSTATED = 1.3
# By which a sample's noise may exceed what it shares with no other, as both are estimates.
MARGIN = 1.25
# The least, of the median sample's. It keeps two copies of a sample from taking all the weight.
QUIETEST = 0.25

# Only with hidden factors

# Genes below this p-value do not shape the factors, which costs a null experiment 1% of them.
HIT_AMONG_FACTORS = 0.01

# Only in screens

# In place of LIMIT, in robust deviations. Three replicates at it are a hit among 50,000 genes.
SOFT_LIMIT = 3.0
# A perturbation whose samples are this much noisier than the median one gets its own weight.
NOISIER_LEVEL = 1.5

# Only in scans

# Residual df from which the variances' prior would have a few percent of the say, and is left out.
DF_WITHOUT_PRIOR = 200
