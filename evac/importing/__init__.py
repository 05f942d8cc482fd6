"""From a topology file to a network: read its records, then fill in what they leave out."""

from evac.importing.building import Fallbacks, Imported, build_network
from evac.importing.reading import read_topology

__all__ = ["Fallbacks", "Imported", "build_network", "read_topology"]
