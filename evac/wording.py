"""Names and counts in sentences that are safe to print."""

from collections.abc import Collection
from itertools import islice

_JOINERS = "\u200c\u200d"
"""Invisible, but part of the spelling in Persian and in emoji."""


def one_line(text: str) -> str:
    """The text without line ends, control characters or repeated spaces."""
    kept = (c if c.isprintable() or c in _JOINERS else " " for c in text)
    return " ".join("".join(kept).split())


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def some(names: Collection[str], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(islice(names, most))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
