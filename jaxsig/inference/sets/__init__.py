"""Tests of sets of responses. Sets are ragged, so these run in NumPy and SciPy, on the host."""
