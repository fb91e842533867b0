"""Infinite sequences of points in the unit cube, from which the sampler draws."""
