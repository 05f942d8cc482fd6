import csv

import pytest

from evac.tables import write_csv
from planner.errors import InputError


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    path = tmp_path / "table.csv"
    write_csv(path, ["=head"], [["=1+1", " @x", "-2", "\tx", 'Zürich, "a"\nb', -2, 0.5, None]])
    with path.open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [
            ["'=head"],
            ["'=1+1", "' @x", "'-2", "'\tx", 'Zürich, "a"\nb', "-2", "0.5", ""],
        ]


def test_a_path_that_cannot_be_written_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="cannot be written"):
        write_csv(tmp_path / "missing" / "table.csv", ["a"], [])
