"""Optimisers of designs: greedy selection, swaps within columns, and gradient descent."""
