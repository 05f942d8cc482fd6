import json
from pathlib import Path

import pytest

from planner.errors import InputError
from planner.plan import Outcome, Plan, Transfer
from tests.planner.small_scenarios import linear, scenario_of

STORED = json.loads(Path(__file__).with_name("plan-format-1.json").read_text())
SIZE, WHOLE = 2**53 + 1, {"A": ("orders",)}
PLAN = Plan(
    "exact",
    7.5,
    None,
    0.002,
    {"A": SIZE},
    (Transfer(1, "A", ("A", "R", "S"), SIZE),),
    WHOLE,
    (Outcome(1.0, {"A": 16.0}, 7.5, {"A": SIZE}, WHOLE),),
)


def test_the_stored_format_stays_as_it_is():
    assert PLAN.to_json() == STORED
    assert Plan.from_json(STORED | {"added later": 1}) == PLAN


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"format": 2}, "format 2"),
        ([], "object"),
        (
            STORED | {"transfers": [STORED["transfers"][0] | {"bytes": 0.5}]},
            r"transfers\[0\].bytes",
        ),
    ],
)
def test_a_document_that_is_no_plan_is_refused(document, cause):
    with pytest.raises(InputError, match=cause):
        Plan.from_json(document)


def test_link_bytes_has_a_row_an_interval_and_a_column_a_link():
    scenario = scenario_of({}, {"AR": [1], "SR": [1], "RS": [1]}, [linear("A", 1)], 2)
    assert scenario.network.link_ends == (("A", "R"), ("S", "R"), ("R", "S"))
    assert PLAN.link_bytes(scenario).tolist() == [[0, 0, 0], [SIZE, 0, SIZE]]
