"""The scenarios on which the planning algorithms are measured, by name."""

from collections.abc import Iterable
from pathlib import Path

import click

from planner import us11
from planner.algorithms.interface import features
from planner.errors import InputError
from planner.random_scenarios import mesh_scenario, paper_scenario
from planner.reading.scenario import read_scenario
from planner.scenario import Scenario

SEED = 1


def generated(sizes: Iterable[tuple[int, int, int]]) -> dict[str, Scenario]:
    """By sites, intervals and sources: the paper's setting where that fits, or else a mesh."""
    return {
        f"{sites} x {intervals}, {sources}": (
            paper_scenario(SEED, intervals)
            if (sites, sources) == (len(us11.SITES), 2)
            else mesh_scenario(SEED, sites, intervals, sources)
        )
        for sites, intervals, sources in sizes
    }


def read_cases(files: Iterable[Path]) -> dict[str, Scenario]:
    try:
        cases = {path.name: read_scenario(path) for path in files}
    except InputError as error:
        raise click.UsageError(str(error)) from error
    for name, scenario in cases.items():
        if used := features(scenario):
            raise click.UsageError(f"{name} uses {', '.join(used)}, so it is not a single flow")
    return cases
