"""How close `dual` and its own iterates come to the optimum, and whether workers pay.

scripts/bench dual [--printed] [--workers N] [--large] [SCENARIO]...
"""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import click

from planner.algorithms import registry
from planner.cluster import dask_client
from planner.decomposition.search import Found, Settings, search
from planner.plan import saved_by
from planner.random_scenarios import mesh_scenario, paper_scenario
from planner.reading.scenario import read_scenario
from planner.scenario import Scenario


@click.command(help=__doc__)
@click.argument("files", nargs=-1)
@click.option("--printed", is_flag=True, help="Run the form that the paper prints.")
@click.option("--workers", type=click.IntRange(1), help="Also run on a cluster that is already up.")
@click.option("--large", is_flag=True, help="Add a mesh of 200 sites.")
def main(files: tuple[str, ...], printed: bool, workers: int | None, large: bool) -> None:
    registry.warm_up("dual")
    scenarios = {file: read_scenario(file) for file in files} or dict(_generated(large))
    settings = Settings(printed=printed)
    alone = {name: _timed(scenario, settings) for name, scenario in scenarios.items()}
    print("| Scenario | Iterations | Plan | Bound | Trimmed | Transfers | Seconds | Exact's |")
    for name, scenario in scenarios.items():
        print(f"| {name} | {_quality(scenario, *alone[name])} |")
    if workers is None:
        return
    started = time.perf_counter()
    with dask_client(None, workers) as client:
        print(f"\nStarting {workers} workers took {time.perf_counter() - started:.1f} s.")
        print("| Scenario | One process, s | Workers, s | Ratio | Same transfers |")
        for name, scenario in scenarios.items():
            found, seconds = _timed(scenario, replace(settings, scheduler=client.scheduler.address))
            single, base = alone[name]
            same = found.transfers == single.transfers
            print(f"| {name} | {base:.2f} | {seconds:.2f} | {seconds / base:.2f} | {same} |")


def _generated(large: bool) -> Iterator[tuple[str, Scenario]]:
    for intervals in 5, 15, 30, 45:
        yield f"11 sites, T = {intervals}", paper_scenario(0, intervals)
    yield "50 sites, T = 60", mesh_scenario(0, 50, 60, 8)
    if large:
        yield "200 sites, T = 120", mesh_scenario(0, 200, 120, 20)


def _timed(scenario: Scenario, settings: Settings) -> tuple[Found, float]:
    started = time.perf_counter()
    return search(scenario, settings, math.inf), time.perf_counter() - started


def _quality(scenario: Scenario, found: Found, seconds: float) -> str:
    """Plan and bound as shares of the optimum, and the share of the flow lost to trimming."""
    exact = registry.plan(scenario)
    saved = saved_by(scenario, found.transfers)
    cells = (
        f"{found.iterations:,}",
        f"{scenario.worth(saved, {}) / exact.utility:.3%}",
        f"{(found.upper_bound or math.nan) / exact.utility:.3%}",
        f"{1 - sum(saved.values()) / found.untrimmed_bytes:.3%}",
        f"{len(found.transfers):,}",
        f"{seconds:.2f}",
        f"{len(exact.transfers):,} in {exact.solve_seconds:.3f} s",
    )
    return " | ".join(cells)


if __name__ == "__main__":
    main()
