"""Gaussian processes fitted to responses: ours, and those that users bring."""
