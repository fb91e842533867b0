"""Estimate the hyperparameters of Gaussian processes, and assemble those into a model."""
