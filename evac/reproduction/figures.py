"""The figures and the table, each as a plot and a CSV file."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from evac.output_files import write_output
from evac.reproduction.estimates import CONFIDENCE, Estimate
from evac.tables import write_csv

Scale = Literal["linear", "log", "symlog"]

COLOURS = ("#e69f00", "#d55e00", "#56b4e9", "#0072b2", "#009e73", "#000000")
MARKERS = "ov^sDx"
"""With both, curves can be told apart in grey and by the colour-blind."""

NEAR_ZERO_PERCENT = 0.01
"""Below this the gap's axis is linear, so that it can show zero."""


class Panel(NamedTuple):
    measure: str
    label: str
    scale: Scale


class Exhibit(NamedTuple):
    title: str
    x: Literal["iteration", "window_minutes"]
    panels: tuple[Panel, ...]


EXHIBITS = {
    "figure3": Exhibit(
        "Figure 3: overall gap, T = 5 min",
        "iteration",
        (Panel("bound_gap_percent", "Dual bound above the optimum (%)", "symlog"),),
    ),
    "figure4": Exhibit(
        "Figure 4: gap of each endangered site, T = 5 min",
        "iteration",
        (Panel("site_gap_percent", "Distance from the site's optimal utility (%)", "symlog"),),
    ),
    "figure5": Exhibit(
        "Figure 5: utility by window",
        "window_minutes",
        (
            Panel("utility", "Utility", "linear"),
            Panel("shortfall_percent", "Below the optimum (%)", "linear"),
        ),
    ),
    "table1": Exhibit(
        "Table I: running time", "window_minutes", (Panel("seconds", "Seconds", "log"),)
    ),
}


def write_exhibits(
    folder: Path, found: Mapping[str, Sequence[Estimate]], scenarios: int
) -> list[Path]:
    written = []
    for name, exhibit in EXHIBITS.items():
        table, plot = folder / f"{name}.csv", folder / f"{name}.png"
        write_csv(
            table,
            ("measure", "series", exhibit.x, "mean", "low", "high"),
            ((p.measure, *estimate) for p in exhibit.panels for estimate in found[p.measure]),
        )
        image = io.BytesIO()
        _figure(exhibit, found, scenarios).savefig(image, format="png", dpi=100)
        write_output(plot, image.getvalue())
        written += [plot, table]
    return written


def _figure(exhibit: Exhibit, found: Mapping[str, Sequence[Estimate]], scenarios: int) -> Figure:
    figure = Figure(figsize=(3.6 + 4 * len(exhibit.panels), 4), layout="constrained")
    figure.suptitle(f"{exhibit.title}\nmeans of {scenarios} scenarios, {CONFIDENCE:.0%} intervals")
    for number, panel in enumerate(exhibit.panels, start=1):
        axes = figure.add_subplot(1, len(exhibit.panels), number)
        _curves(axes, found[panel.measure])
        _label(axes, exhibit, panel)
    figure.legend(handles=figure.axes[0].lines, loc="outside right center", fontsize="small")
    return figure


def _curves(axes: Axes, points: Sequence[Estimate]) -> None:
    names = dict.fromkeys(point.series for point in points)
    for series, colour, marker in zip(names, COLOURS, MARKERS, strict=False):
        _, x, mean, low, high = zip(*(p for p in points if p.series == series), strict=True)
        axes.plot(x, mean, color=colour, marker=marker, markersize=3.5, linewidth=1.2, label=series)
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)


def _label(axes: Axes, exhibit: Exhibit, panel: Panel) -> None:
    if exhibit.x == "iteration":
        axes.set(xlabel="Iteration", xscale="log")
    else:
        axes.set(xlabel="Window T (min)")
    if panel.scale == "symlog":
        axes.set_yscale("symlog", linthresh=NEAR_ZERO_PERCENT)
        axes.set_ylim(bottom=0)
    elif panel.scale == "log":
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set_ylabel(panel.label)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
