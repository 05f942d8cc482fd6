"""Whole datasets, residency, uncertain deadlines and readiness: how fast, and what they gain.

Usage: scripts/bench constraints [scale] [gains] [readiness] [--seeds N]
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from benchmarks.constrained_scenarios import (
    each_origin,
    with_residency,
    with_uncertain_deadlines,
    with_whole_datasets,
)
from planner.algorithms import registry
from planner.outcomes import expected_utility, outcomes
from planner.plan import Plan
from planner.random_scenarios import mesh_scenario, paper_scenario
from planner.readiness.upgrades import as_divisible
from planner.scenario import Endangered, Scenario
from planner.utility import DatasetUtility
from planner.validate import violations
from planner.writing import network_document, to_yaml

LIMIT_SECONDS = 10
SCALE_SEEDS = 3


def checked_plan(scenario: Scenario, limit_seconds: float | None = None) -> Plan:
    plan = registry.plan(scenario, time_limit_seconds=limit_seconds)
    if faults := violations(scenario, plan):
        raise SystemExit(f"invalid plan: {faults[0]}")
    return plan


def scale(seeds: int) -> None:
    print(f"50 sites, 60 intervals, 8 sources, a limit of {LIMIT_SECONDS} s; {seeds} seeds")
    print("| Rules | Median time | Longest time | Median gap | Widest gap |\n|---|---|---|---|---|")

    def whole(scenario: Scenario, seed: int) -> Scenario:
        return with_whole_datasets(scenario, seed, 25)

    rules: dict[str, Callable[[Scenario, int], Scenario]] = {
        "200 whole datasets": whole,
        "Residency": with_residency,
        "Uncertain deadlines": lambda s, _: with_uncertain_deadlines(s),
        "Whole and residency": lambda s, seed: with_residency(whole(s, seed), seed),
        "Whole and uncertain": lambda s, seed: with_uncertain_deadlines(whole(s, seed)),
    }
    for name, apply in rules.items():
        scenarios = (apply(mesh_scenario(seed, 50, 60, 8), seed) for seed in range(seeds))
        plans = [checked_plan(scenario, LIMIT_SECONDS) for scenario in scenarios]
        seconds = [plan.solve_seconds for plan in plans]
        gaps = [1 - plan.utility / (plan.upper_bound or 1) for plan in plans]
        print(
            f"| {name} | {statistics.median(seconds):.1f} s | {max(seconds):.1f} s "
            f"| {statistics.median(gaps):.2%} | {max(gaps):.2%} |",
            flush=True,
        )


def as_if_divisible(scenario: Scenario) -> float:
    """Datasets go by value per byte, and the one that is cut off is worth nothing."""
    total = 0.0
    blind = each_origin(scenario, as_divisible)
    saved = checked_plan(blind).saved
    for site, entry in blind.origins.items():
        assert isinstance(entry.utility, DatasetUtility)
        shares = entry.utility.shares(saved[site])
        total += sum(d.value for d in entry.utility.datasets if shares[d.name] == d.size)
    return total


def as_if_allowed_anywhere(scenario: Scenario) -> float:
    """A site refuses what it may not hold, and later transfers move what there is."""
    plan = checked_plan(each_origin(scenario, lambda e: replace(e, allowed_sites=None)))
    stock = Counter({(site, site): entry.data for site, entry in scenario.origins.items()})
    for _, origin, path, size in plan.transfers:
        if path[-1] in (scenario.origins[origin].allowed_sites or ()):
            moved = min(size, stock[origin, path[0]])
            stock[origin, path[0]] -= moved
            stock[origin, path[-1]] += moved
    safe = [site for site, role in scenario.roles.items() if role == "safe"]
    return scenario.worth({o: sum(stock[o, site] for site in safe) for o in scenario.origins}, {})


def as_if_certain(scenario: Scenario, which: int) -> float:
    """Plan for one of the times, and take the expected utility over all of them."""

    def certain(entry: Endangered) -> Endangered:
        return replace(entry, deadline_seconds=entry.chances[which].seconds, chances=())

    return expected_utility(
        outcomes(scenario, checked_plan(each_origin(scenario, certain)).transfers)
    )


def gains(seeds: int) -> None:
    print(f"Mean utility on the real rules; {seeds} seeds")
    print(
        "| Setting | Rule | The paper's way | evac | Gain | Largest gain |\n|---|---|---|---|---|---|"
    )
    settings = {
        "11 sites": [paper_scenario(seed, 15) for seed in range(seeds)],
        "20 sites": [mesh_scenario(seed, 20, 20, 5) for seed in range(seeds)],
    }
    for setting, bases in settings.items():
        whole = [with_whole_datasets(base, seed, 8) for seed, base in enumerate(bases)]
        _compare(setting, whole, {"Whole datasets": as_if_divisible})
        resident = [with_residency(base, seed) for seed, base in enumerate(bases)]
        _compare(setting, resident, {"Residency": as_if_allowed_anywhere})
        times: dict[str, Callable[[Scenario], float]] = {
            "Uncertain, planned for the earliest": lambda s: as_if_certain(s, 0),
            "Uncertain, planned for the likeliest": lambda s: as_if_certain(s, 1),
            "Uncertain, planned for the latest": lambda s: as_if_certain(s, 2),
        }
        _compare(setting, list(map(with_uncertain_deadlines, bases)), times)


def _compare(
    setting: str, scenarios: list[Scenario], ways: dict[str, Callable[[Scenario], float]]
) -> None:
    ours = [checked_plan(scenario).utility for scenario in scenarios]
    for name, way in ways.items():
        theirs = list(map(way, scenarios))
        largest = max(a / b - 1 for a, b in zip(ours, theirs, strict=True) if b)
        print(
            f"| {setting} | {name} | {statistics.mean(theirs):.1f} | {statistics.mean(ours):.1f} "
            f"| {sum(ours) / sum(theirs) - 1:.1%} | {largest:.1%} |",
            flush=True,
        )


def readiness() -> None:
    print("evac readiness for each of 50 sites, at 10 min, 30 min and 1 h")
    print("| Each site holds | Whole command |\n|---|---|")
    base = mesh_scenario(0, 50, 60, 1)
    hit = replace(
        base.threat,
        endangered=tuple(
            replace(base.threat.endangered[0], site=name) for name in base.network.site
        ),
    )
    everywhere = replace(base, threat=hit)
    for name, scenario in {
        "120 TB, log utility": everywhere,
        "25 whole datasets": with_whole_datasets(everywhere, 0, 25),
    }.items():
        held = scenario.origins
        sites = (
            replace(s, data=held[s.name].data, utility=held[s.name].utility)
            for s in base.network.sites
        )
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "network.yaml")
            path.write_text(to_yaml(network_document(replace(base.network, sites=tuple(sites)))))
            command = [sys.executable, "-m", "evac", "readiness", str(path), "--json"]
            started = time.perf_counter()
            subprocess.run(
                [*command, "--window", "10min", "30min", "1h"],
                check=True,
                stdout=subprocess.DEVNULL,
            )
            print(f"| {name} | {time.perf_counter() - started:.1f} s |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="scale, gains or readiness; by default all")
    parser.add_argument("--seeds", type=int, help="by default 3 for scale and 30 for gains")
    arguments = parser.parse_args()
    parts: dict[str, Callable[[], None]] = {
        "scale": lambda: scale(arguments.seeds or SCALE_SEEDS),
        "gains": lambda: gains(arguments.seeds or 30),
        "readiness": readiness,
    }
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}")
    registry.warm_up()
    for name in arguments.parts or parts:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
