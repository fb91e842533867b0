"""Objective functions (energies) of a set of points, and gradient descent on them."""
