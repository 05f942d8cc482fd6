"""Flows in the time-expanded network, and the compiled kernels that find them."""
