"""Example data: real data sets by name, and simulators."""

from gpd_spassoc.datasets._catalog import catalog, load
from gpd_spassoc.datasets._simulators import commutes, house_moves, lattice, random_field
from gpd_spassoc.datasets._studies import neighbor_simulation

__all__ = [
    "catalog",
    "commutes",
    "house_moves",
    "lattice",
    "load",
    "neighbor_simulation",
    "random_field",
]
