"""Where a drill puts its files."""

from dataclasses import dataclass
from pathlib import Path

from site_agent.layout import file_name


@dataclass(frozen=True)
class Folders:
    """`scratch` goes when the drill ends. So does `kept`, unless the operator named it."""

    kept: Path
    scratch: Path

    @property
    def logs(self) -> Path:
        return self.kept / "logs"

    @property
    def config(self) -> Path:
        return self.scratch / "controller.json"

    def data(self, site: str) -> Path:
        return self.kept / "sites" / file_name(site) / "data"

    def store(self, site: str) -> Path:
        return self.kept / "sites" / file_name(site) / "store"
