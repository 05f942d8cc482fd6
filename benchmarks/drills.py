"""How much of the optimum whole drills reach, without faults and with each. It needs root.

scripts/bench drills [--only calm|faults] [--host ryu] [SCENARIO]...

The faults strike the last scenario, a third into its window, where they hurt most: at the link
that the plan loads most, and at the safe site where it stores most.
"""

import statistics
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from benchmarks.tables import header, row
from mininet_topos.deployment import Host
from mininet_topos.drill import Drill, run_drill
from mininet_topos.faults import parse_fault
from mininet_topos.result import DrillResult
from planner.algorithms import registry
from planner.plan import bytes_by_link
from planner.random_scenarios import paper_scenario
from planner.reading.scenario import read_scenario
from planner.scenario import Scenario
from planner.units import spell_duration


@click.command(help=__doc__)
@click.argument("files", nargs=-1)
@click.option("--only", type=click.Choice(["calm", "faults"]))
@click.option("--host", type=click.Choice(["os-ken", "ryu"]), default="os-ken")
@click.option("--repeats", type=click.IntRange(1), default=3, help="Of each calm drill.")
def main(files: tuple[str, ...], only: str | None, host: Host, repeats: int) -> None:
    scenarios = {Path(file).stem: read_scenario(file) for file in files} or {
        f"11 sites, {minutes} min": paper_scenario(0, minutes) for minutes in (5, 15)
    }
    if only != "faults":
        header("Scenario", "Bytes restored, median", "Lowest", "Fullest link", "Broken promises")
        for name, scenario in scenarios.items():
            results = [_drill(Drill(scenario, host)) for _ in range(repeats)]
            shares = [result.restorable_bytes / result.planned_bytes for result in results]
            cells = statistics.median(shares), min(shares), max(map(_fullest_link, results))
            row(name, *(f"{cell:.1%}" for cell in cells), _broken_promises(results))
    if only != "calm":
        *_, scenario = scenarios.values()
        header("Faults", "Utility", "Without replanning", "Broken promises")
        for texts in _faults(scenario):
            faults = tuple(parse_fault(text, scenario) for text in texts)
            results = [
                _drill(Drill(scenario, host, replan=r, faults=faults)) for r in (True, False)
            ]
            cells = (f"{result.utility / result.optimal_utility:.1%}" for result in results)
            row(", ".join(f"`{text}`" for text in texts), *cells, _broken_promises(results))


def _faults(scenario: Scenario) -> Iterator[list[str]]:
    transfers = registry.plan(scenario).transfers
    stored: Counter[str] = Counter()
    for transfer in transfers:
        if scenario.roles[transfer.path[-1]] == "safe":
            stored[transfer.path[-1]] += transfer.bytes
    link, next_link = ("-".join(ends) for ends, _ in bytes_by_link(transfers).most_common(2))
    [(site, _)] = stored.most_common(1)

    def at(share: float) -> str:
        seconds = scenario.intervals * scenario.network.interval_seconds * share
        return f"@{spell_duration(round(seconds)).replace(' ', '')}"

    at_site = (
        f"{kind}:{site}" for kind in ("switch-restart", "agent-kill", "disk-full", "site-lost")
    )
    for fault in (f"link-down:{link}", f"traffic:{link}=50%", "controller-kill", *at_site):
        yield [fault + at(1 / 3)]
    yield [
        f"link-down:{link}{at(1 / 5)}",
        f"traffic:{next_link}=50%{at(1 / 3)}",
        f"controller-kill{at(1 / 2)}",
    ]


def _drill(drill: Drill) -> DrillResult:
    return run_drill(drill, lambda _: None)[1]


def _fullest_link(result: DrillResult) -> float:
    return max(
        use.measured_bytes / use.capacity_bytes for use in result.links if use.capacity_bytes
    )


def _broken_promises(results: Sequence[DrillResult]) -> str:
    return "; ".join(error for result in results for error in result.errors) or "none"


if __name__ == "__main__":
    main()
