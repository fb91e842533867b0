"""Space-filling designs whose points stay far apart in every projection."""

from lattice_sampler import lattices, metrics, plot
from lattice_sampler._categorical import Categorical
from lattice_sampler._runs.make import make_design
from lattice_sampler._sampler import DensestPackingSampler
from lattice_sampler._scalers import DesignScaler, UnitCubeScaler
from lattice_sampler._select import select_points

__version__ = "0.1.0"

__all__ = [
    "Categorical",
    "DensestPackingSampler",
    "DesignScaler",
    "UnitCubeScaler",
    "lattices",
    "make_design",
    "metrics",
    "plot",
    "select_points",
]
