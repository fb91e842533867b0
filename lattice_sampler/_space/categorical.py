"""Where pickles of format 1 look for `Categorical`."""

from lattice_sampler._categorical import Categorical

__all__ = ["Categorical"]
