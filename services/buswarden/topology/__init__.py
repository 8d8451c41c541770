"""The topology file format."""

from buswarden.topology.system import Topology

__all__ = ["Topology"]
