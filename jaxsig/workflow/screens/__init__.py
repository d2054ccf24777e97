"""Many perturbations against one control, in one model."""
