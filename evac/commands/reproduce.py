"""`evac reproduce`: the paper's figures and table."""

import functools
import itertools
import json
from collections.abc import Sequence
from pathlib import Path

import click
from rich.console import Console
from rich.table import Table

from evac.parallel import parallel_map
from evac.reproduction.estimates import CONFIDENCE, Estimate, estimates
from evac.reproduction.experiments import ALGORITHMS, TIMED_WINDOWS, measure
from evac.reproduction.figures import write_exhibits
from planner.errors import InputError


@click.command("reproduce", context_settings={"show_default": True})
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="reproduction",
    help="The folder for the plots and CSV files.",
)
@click.option("--scenarios", type=click.IntRange(2), default=30, help="How many to average over.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The first scenario's seed.")
@click.option(
    "--iterations", type=click.IntRange(1), default=20_000, help="How far Figures 3 and 4 run."
)
@click.option("--workers", type=click.IntRange(1), help="Local processes; by default, one a core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--json", "as_json", is_flag=True, help="Print every estimate as JSON.")
def command(
    out: Path,
    scenarios: int,
    seed: int,
    iterations: int,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Reproduce the paper's Figures 3, 4 and 5 and Table I, over seeded random scenarios."""
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError("--out", f"cannot make {out}: {error.strerror}") from error
    samples = parallel_map(
        functools.partial(measure, iterations=iterations),
        range(seed, seed + scenarios),
        "Scenarios",
        workers=workers,
        scheduler=scheduler,
    )
    found = estimates(itertools.chain.from_iterable(samples))
    files = write_exhibits(out, found, scenarios)

    if as_json:
        points = {name: [point._asdict() for point in found[name]] for name in found}
        document = {"format": 1, "files": [str(file) for file in files], "estimates": points}
        click.echo(json.dumps(document))
        return
    console = Console()
    console.print(_table("Figure 5: utility", found["utility"], 1))
    console.print(_table("Figure 5: percent below the optimum", found["shortfall_percent"], 2))
    console.print(_table("Table I: milliseconds", found["seconds"], 1, factor=1000))
    click.echo(f"Means of {scenarios} scenarios, with {CONFIDENCE:.0%} confidence intervals.")
    click.echo(f"The plots and CSV files are in {click.format_filename(out)}.")


def _table(title: str, points: Sequence[Estimate], decimals: int, factor: int = 1) -> Table:
    cells = {
        (series, x): f"{mean * factor:.{decimals}f} ± {(high - mean) * factor:.{decimals}f}"
        for series, x, mean, _, high in points
    }
    table = Table("Algorithm", title=title, title_justify="left")
    for window in TIMED_WINDOWS:
        table.add_column(f"T = {window} min", justify="right")
    for name in ALGORITHMS:
        table.add_row(name, *(cells[name, window] for window in TIMED_WINDOWS))
    return table
