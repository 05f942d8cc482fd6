"""A public warning, whatever format it came in."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, time

from evac.warning.geocodes import Geocodes
from evac.warning.shapes import Shape
from evac.wording import one_line
from planner.units import quoted

_NOT_ACTUAL = {
    "test": "is a test",
    "exercise": "is an exercise",
    "draft": "is a draft",
    "system": "is a system message",
}
_NOT_A_WARNING = {
    "cancel": "is a cancellation",
    "ack": "only acknowledges another message",
    "error": "only rejects another message",
}
# The US weather service's event code, as in /O.CAN.PAAQ.TS.W.0001...: its class, then its action.
_VTEC = re.compile(r"/([OTEX])\.([A-Z]{3})\.")


@dataclass(frozen=True)
class Area:
    """One place, given as shapes, as geocodes, or as both."""

    shapes: tuple[Shape, ...] = ()
    geocodes: Geocodes = field(default_factory=Geocodes)


@dataclass(frozen=True)
class Alert:
    """One event and its areas. The other fields hold the words of CAP, as the file has them."""

    event: str
    areas: tuple[Area, ...]
    identifier: str = ""
    references: tuple[str, ...] = ()
    status: str = ""
    message_type: str = ""
    urgency: str = ""
    responses: tuple[str, ...] = ()
    vtec: tuple[str, ...] = ()
    end_times: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return quoted(one_line(self.event)) if self.event.strip() else "The warning"

    @property
    def replaced(self) -> tuple[str, ...]:
        """The identifiers of the alerts that this one ends. A test or a receipt ends none."""
        is_test = self.status.lower() in _NOT_ACTUAL or self._is_vtec_test
        return () if is_test or self.message_type.lower() in ("ack", "error") else self.references

    @property
    def _vtec_codes(self) -> list[tuple[str, str]]:
        return _VTEC.findall(" ".join(self.vtec))

    @property
    def _is_vtec_test(self) -> bool:
        return {kind for kind, _ in self._vtec_codes} == {"T"}

    def objections(self) -> list[str]:
        """Why this is no call to act, whatever the time. Each completes a sentence on the title."""
        found = []
        if kind := _NOT_ACTUAL.get(self.status.lower()):
            found.append(f"{kind} (status {self.status})")
        if kind := _NOT_A_WARNING.get(self.message_type.lower()):
            found.append(f"{kind} (message type {self.message_type})")
        if any(re.sub(r"[\W_]", "", word).lower() == "allclear" for word in self.responses):
            found.append("is an all-clear (response AllClear)")
        if self.urgency.lower() == "past":
            found.append("says that the danger has passed (urgency Past)")
        if self._is_vtec_test:
            found.append("is a test (VTEC class T)")
        codes = self._vtec_codes
        if codes and all(action in ("CAN", "EXP") for _, action in codes):
            found.append(f"is cancelled or has expired (VTEC action {codes[0][1]})")
        return found

    def expiry(self) -> datetime | None:
        """The latest end time, since a US alert may expire before its event even begins."""
        return max(filter(None, map(parse_time, self.end_times)), default=None)


@dataclass(frozen=True)
class PublicWarning:
    """The alerts of one file."""

    alerts: tuple[Alert, ...]


def parse_time(text: str) -> datetime | None:
    """An ISO 8601 time, in UTC unless it says otherwise. None if it is something else.

    A date alone stands for the end of that day.
    """
    if text.isdigit():  # Python would read some counts of milliseconds as dates.
        return None
    try:
        parsed = datetime.fromisoformat(text.upper())
    except ValueError:
        return None
    if len(text) <= len("2030-06-01"):
        parsed = datetime.combine(parsed, time.max)
    return parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)
