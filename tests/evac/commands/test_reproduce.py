import csv
import json

import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from evac.cli import main

QUICK = ["reproduce", "--scenarios", "2", "--iterations", "300", "--workers", "1"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce") / "new"
    result = CliRunner().invoke(main, [*QUICK, "--out", str(folder)])
    assert result.exit_code == 0, result.output
    assert "Table I" in result.stdout
    return folder


def rows(folder, name):
    return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))


@pytest.mark.parametrize("name", ["figure3", "figure4", "figure5", "table1"])
def test_each_exhibit_is_a_plot_and_a_table_with_intervals(folder, name):
    assert imread(folder / f"{name}.png").std() > 0.05
    table = rows(folder, name)
    assert all(float(row["low"]) <= float(row["mean"]) <= float(row["high"]) for row in table)
    assert any(row["low"] != row["high"] for row in table)


def test_the_bound_closes_in_on_the_optimum_from_above(folder):
    gaps = [float(row["mean"]) for row in rows(folder, "figure3") if row["series"] == "damped"]
    assert 0 <= min(gaps) <= gaps[-1] < gaps[0] / 2


def test_the_same_seeds_give_the_same_numbers_as_json(folder, tmp_path):
    result = CliRunner().invoke(main, [*QUICK, "--out", str(tmp_path), "--json"])
    means = [point["mean"] for point in json.loads(result.stdout)["estimates"]["utility"]]
    assert means == [float(r["mean"]) for r in rows(folder, "figure5") if r["measure"] == "utility"]


def test_a_folder_that_cannot_be_made_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    result = CliRunner().invoke(main, ["reproduce", "--out", str(tmp_path / "file" / "below")])
    assert result.exit_code == 2
    assert "cannot make" in result.stderr
