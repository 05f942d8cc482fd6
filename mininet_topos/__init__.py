"""Topologies for Mininet, the private emulation, faults and the drill."""
