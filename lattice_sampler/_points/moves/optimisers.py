"""The gradient-based optimisers, by their value of `optimization`."""

from lattice_sampler._points.moves.imse import lower_variance
from lattice_sampler._points.moves.maxpro import lower_psi

DESCENTS = {"imse": lower_variance, "maxpro": lower_psi}
