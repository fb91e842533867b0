"""Space-filling designs whose points stay far apart in every projection."""

from lattice_sampler import lattices, metrics, plot
from lattice_sampler._categorical import Categorical
from lattice_sampler._runs.batch import next_batch
from lattice_sampler._runs.make import make_design
from lattice_sampler._sampler import DensestPackingSampler
from lattice_sampler._scalers import DesignScaler, UnitCubeScaler
from lattice_sampler._select import select_points
from lattice_sampler._surrogate import Surrogate

__version__ = "0.2.0"

__all__ = [
    "Categorical",
    "DensestPackingSampler",
    "DesignScaler",
    "Surrogate",
    "UnitCubeScaler",
    "lattices",
    "make_design",
    "metrics",
    "next_batch",
    "plot",
    "select_points",
]
