"""Get the most valuable data out of datacenters before a predicted disaster."""
