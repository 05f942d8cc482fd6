"""Matching the words that people type to the ones that are known."""

import difflib
import unicodedata
from collections.abc import Iterable

from planner.units import quoted


def fold(name: str) -> str:
    """The name without its case, stray spaces or way of composing accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    """Says that the word is unknown, and what may have been meant."""
    choices = {fold(choice): choice for choice in known}
    cause = f"unknown {kind} {quoted(word)}"
    if close := difflib.get_close_matches(fold(word)[:200], choices, n=1):
        return f"{cause}; did you mean {quoted(choices[close[0]])}?"
    if 0 < len(choices) <= 16:
        return f"{cause}; expected one of {', '.join(choices.values())}"
    return cause


class Names:
    """Known names of one kind. Case and spaces count only where they tell two names apart."""

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self._kind = kind
        self._spellings: dict[str, list[str]] = {}
        for name in names:
            self._spellings.setdefault(fold(name), []).append(name)

    def match(self, word: str) -> str:
        """The known name that `word` stands for. Raises `ValueError` with a suggestion."""
        spellings = self._spellings.get(fold(word), [])
        if word in spellings:
            return word
        if len(spellings) == 1:
            return spellings[0]
        if spellings:
            raise ValueError(f"{quoted(word)} may mean {' or '.join(map(quoted, spellings))}")
        raise ValueError(unknown(self._kind, word, (s[0] for s in self._spellings.values())))
