"""One module for each command of `evac`."""
