"""Seeded ways to add whole datasets, residency and uncertain deadlines to a scenario."""

from collections.abc import Callable
from dataclasses import replace
from random import Random

from planner.scenario import Chance, Endangered, Scenario
from planner.utility import Dataset, DatasetUtility

GIGABYTE = 10**9
FORECAST = (0.5, 0.25), (0.75, 0.5), (1.0, 0.25)
"""Shares of a site's deadline, each with the probability that it is lost then."""


def each_origin(scenario: Scenario, change: Callable[[Endangered], Endangered]) -> Scenario:
    endangered = tuple(map(change, scenario.threat.endangered))
    return replace(scenario, threat=replace(scenario.threat, endangered=endangered))


def with_whole_datasets(scenario: Scenario, seed: int, count: int) -> Scenario:
    """Each origin has `count` whole datasets of 2 to 25 TB, worth 5 to 200."""
    random = Random(seed)

    def change(entry: Endangered) -> Endangered:
        utility = DatasetUtility(
            tuple(
                Dataset(
                    f"d{n}", random.randint(2000, 25000) * GIGABYTE, random.randint(5, 200), True
                )
                for n in range(count)
            )
        )
        return replace(entry, data=utility.size, utility=utility)

    return each_origin(scenario, change)


def with_residency(scenario: Scenario, seed: int) -> Scenario:
    """Each origin may use a random half of the sites that are not hit."""
    random = Random(seed)
    others = [site for site, role in scenario.roles.items() if role != "endangered"]
    half = (len(others) + 1) // 2
    return each_origin(
        scenario, lambda e: replace(e, allowed_sites=tuple(random.sample(others, half)))
    )


def with_uncertain_deadlines(scenario: Scenario) -> Scenario:
    def change(entry: Endangered) -> Endangered:
        latest = entry.deadline_seconds or scenario.threat.window_seconds
        chances = tuple(Chance(latest * share, probability) for share, probability in FORECAST)
        return replace(entry, deadline_seconds=latest, chances=chances)

    return each_origin(scenario, change)
