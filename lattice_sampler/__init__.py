"""Space-filling designs whose points stay far apart in every projection."""

from lattice_sampler import lattices, metrics, plot
from lattice_sampler._common import stored as _stored
from lattice_sampler._designs.make import make_design
from lattice_sampler._designs.scalers import DesignScaler, UnitCubeScaler
from lattice_sampler._designs.select import select_points
from lattice_sampler._learning.acquisition.next_batch import next_batch
from lattice_sampler._learning.campaigns.campaign import Campaign
from lattice_sampler._learning.sensitivity.result import Sensitivity as Sensitivity
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._learning.uncertainty.posterior import Posterior as Posterior
from lattice_sampler._learning.uncertainty.propagation import Propagation as Propagation
from lattice_sampler._points.rule_sampler import LatticeRuleSampler
from lattice_sampler._points.sampler import DensestPackingSampler
from lattice_sampler._space.categorical import Categorical

__version__ = "0.6.0"

__all__ = [
    "Campaign",
    "Categorical",
    "DensestPackingSampler",
    "DesignScaler",
    "LatticeRuleSampler",
    "Surrogate",
    "UnitCubeScaler",
    "lattices",
    "make_design",
    "metrics",
    "next_batch",
    "plot",
    "select_points",
]

# Results are never constructed by users. They are here so that a pickle can name them.
_stored.publish(__name__, [*__all__, "Posterior", "Propagation", "Sensitivity"])
_stored.alias_former_modules()
