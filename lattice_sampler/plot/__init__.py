"""Pictures of designs, surrogates and campaigns. They need matplotlib, from the ``plot`` extra."""

from lattice_sampler._common import stored as _stored
from lattice_sampler.plot._design import plot_design
from lattice_sampler.plot._distribution import plot_distribution
from lattice_sampler.plot._effects import plot_effects
from lattice_sampler.plot._front import plot_front
from lattice_sampler.plot._posterior import plot_posterior
from lattice_sampler.plot._progress import plot_progress
from lattice_sampler.plot._separation import plot_separation
from lattice_sampler.plot._validation import plot_validation

__all__ = [
    "plot_design",
    "plot_distribution",
    "plot_effects",
    "plot_front",
    "plot_posterior",
    "plot_progress",
    "plot_separation",
    "plot_validation",
]

_stored.publish(__name__, __all__)
