"""Positions written as text, as CAP and KML do, each in its own order."""

import re

from evac.warning.shapes import Position, position
from planner.units import quoted


def parse_positions(text: str, *, latitude_first: bool) -> list[Position]:
    """Pairs such as `25.7,-80.2`, with spaces between pairs. Raises `ValueError`."""
    order = "latitude,longitude" if latitude_first else "longitude,latitude"
    positions = []
    for pair in re.sub(" ?, ?", ",", " ".join(text.split())).replace("\u2212", "-").split():
        try:
            numbers = [float(number) for number in pair.removesuffix(",").split(",")]
        except ValueError:
            numbers = []
        if len(numbers) not in (2, 3):  # The third is an altitude.
            raise ValueError(f"{quoted(pair)} is not a pair of {order}")
        lon, lat = reversed(numbers[:2]) if latitude_first else numbers[:2]
        try:
            positions.append(position(lon, lat))
        except ValueError as error:
            raise ValueError(f"{error}; this format writes {order}") from None
    return positions
