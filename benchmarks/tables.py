"""Markdown tables, printed a row at a time."""

import click


def header(*names: str) -> None:
    click.echo()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: str) -> None:
    click.echo(f"| {' | '.join(cells)} |")


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
