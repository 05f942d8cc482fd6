"""What saving an endangered site's data is worth."""

import math
from collections.abc import Collection
from dataclasses import dataclass

TERABYTE = 10**12


@dataclass(frozen=True)
class LogUtility:
    """Saving x bytes is worth `weight * log10(1 + x / per)`."""

    weight: float
    per: int = TERABYTE

    def worth(self, saved: int, whole_datasets: Collection[str] = ()) -> float:
        return self.weight * math.log1p(saved / self.per) / math.log(10)


@dataclass(frozen=True)
class LinearUtility:
    """Saving x bytes is worth `weight * x / per`."""

    weight: float
    per: int = TERABYTE

    def worth(self, saved: int, whole_datasets: Collection[str] = ()) -> float:
        return self.weight * saved / self.per


@dataclass(frozen=True)
class Dataset:
    """`size` bytes (at least 1) worth `value`: in proportion or, if `whole`, all or nothing."""

    name: str
    size: int
    value: float
    whole: bool = False


@dataclass(frozen=True)
class DatasetUtility:
    """Saved bytes go to the chosen whole datasets, then to the best value per byte."""

    datasets: tuple[Dataset, ...]

    @property
    def size(self) -> int:
        return sum(dataset.size for dataset in self.datasets)

    def ranked(self, whole_datasets: Collection[str] = ()) -> list[Dataset]:
        """The datasets worth sending, in the order in which saved bytes count towards them."""
        wanted = [d for d in self.datasets if not d.whole or d.name in whole_datasets]
        return sorted(wanted, key=lambda d: (not d.whole, -d.value / d.size))

    def shares(self, saved: int, whole_datasets: Collection[str] = ()) -> dict[str, int]:
        """How many of `saved` bytes belong to each dataset."""
        shares = {dataset.name: 0 for dataset in self.datasets}
        for dataset in self.ranked(whole_datasets):
            shares[dataset.name] = min(saved, dataset.size)
            saved -= shares[dataset.name]
        return shares

    def worth(self, saved: int, whole_datasets: Collection[str] = ()) -> float:
        shares = self.shares(saved, whole_datasets)
        return math.fsum(
            d.value * shares[d.name] / d.size
            for d in self.datasets
            if not d.whole or shares[d.name] == d.size
        )


Utility = LogUtility | LinearUtility | DatasetUtility
