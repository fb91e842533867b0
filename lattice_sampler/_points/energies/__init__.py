"""Energies of a set of points, and the descent that lowers any of them."""
