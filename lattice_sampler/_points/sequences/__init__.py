"""Endless sequences in the unit cube, which the sampler hands out."""
