"""From a public warning to a threat: read the file, then assess it against a network."""

from evac.warning.alert import PublicWarning
from evac.warning.assessment import Assessment, assess
from evac.warning.reading import read_warning

__all__ = ["Assessment", "PublicWarning", "assess", "read_warning"]
