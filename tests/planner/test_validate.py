from dataclasses import replace

import pytest

from planner.algorithms.registry import plan
from planner.plan import Plan, Transfer
from planner.scenario import Chance, Endangered
from planner.utility import Dataset, DatasetUtility
from planner.validate import broken_rules, violations
from tests.planner.small_scenarios import linear, scenario_of

DATASETS = DatasetUtility((Dataset("orders", 3, 10, whole=True), Dataset("logs", 2, 2)))
SCENARIO = scenario_of(
    {"R": 2, "S": 4, "T": 9},
    {"AB": [9], "AR": [9], "AS": [5], "BS": [9], "BT": [9], "RS": [9], "SR": [9], "ST": [9]},
    [
        linear("A", 6, buffered={"R": 1}, stored={"S": 1}),
        Endangered("B", 5, DATASETS, deadline_seconds=8, allowed_sites=("S",)),
    ],
    2,
    insecure="R",
)


def moves(*rows):
    return tuple(Transfer(t, origin, tuple(path), size) for t, origin, path, size in rows)


VALID = Plan(
    "test",
    utility=13.0,
    upper_bound=13.0,
    solve_seconds=0.0,
    saved={"A": 3, "B": 3},
    transfers=moves((0, "B", "BS", 3), (0, "A", "AR", 2), (1, "A", "RST", 3)),
    whole_datasets={"B": ("orders",)},
)


def test_a_valid_plan_has_no_violations():
    assert violations(SCENARIO, VALID) == []


def test_bytes_that_leave_make_room_in_the_same_interval():
    assert broken_rules(SCENARIO, moves((0, "A", "AS", 5), (0, "A", "ST", 1))) == []


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ([(2, "A", "AS", 1)], "outside the window"),
        ([(-1, "A", "AS", 1)], "outside the window"),
        ([(0, "S", "AS", 1)], "S is not an endangered site"),
        ([(0, "A", "AS", 0)], "positive integer"),
        ([(0, "A", "AS", 1.0)], "positive integer"),
        ([(0, "A", "A", 1)], "not a simple path"),
        ([(0, "A", "ASRS", 1)], "not a simple path"),
        ([(0, "A", "AX", 1)], "X is not a site"),
        ([(0, "A", "AT", 1)], "no link from A to T"),
        ([(1, "A", "ABS", 1)], "B, which is gone"),
        ([(0, "A", "AB", 1)], "B may not hold the data of A"),
        ([(0, "B", "BT", 1)], "T may not hold the data of B"),
        ([(0, "A", "AS", 3), (0, "A", "AST", 3)], "from A to S is over its capacity"),
        ([(0, "A", "AR", 1), (0, "A", "RS", 2)], "R sends more of A than it holds"),
        ([(0, "A", "AR", 3)], "R is over its storage"),
        ([(0, "A", "AS", 3), (1, "A", "AS", 2)], "S is over its storage"),
        ([(0, "A", "SR", 1)], "stored bytes end outside the safe sites"),
    ],
)
def test_each_broken_rule_is_named(rows, fault):
    [found] = broken_rules(SCENARIO, moves(*rows))
    assert fault in found


@pytest.mark.parametrize(
    ("claim", "fault"),
    [
        ({"saved": {"A": 4, "B": 3}}, "A: 3 bytes are saved, not 4"),
        ({"saved": {"A": 3, "B": 3, "X": 0}}, "X is not an endangered site"),
        ({"utility": 12.0}, "the utility is 13.0"),
        ({"upper_bound": 12.0}, "below the plan's own utility"),
        ({"whole_datasets": {"B": ("logs",)}}, "not distinct whole datasets"),
        ({"whole_datasets": {"B": ("orders", "orders")}}, "not distinct whole datasets"),
        ({"transfers": moves((0, "B", "BS", 2)), "saved": {"B": 2}}, "larger than what is saved"),
    ],
)
def test_each_untrue_claim_is_named(claim, fault):
    [found] = violations(SCENARIO, replace(VALID, **claim))
    assert fault in found


UNCERTAIN = scenario_of(
    {"S": 9}, {"BS": [2]}, [Endangered("B", 5, DATASETS, 16, (Chance(8, 0.5), Chance(16, 0.5)))], 2
)


def test_the_plans_whole_datasets_are_those_of_its_last_outcome():
    [found] = violations(UNCERTAIN, replace(plan(UNCERTAIN), whole_datasets={}))
    assert "not those of its last outcome" in found


@pytest.mark.parametrize(
    ("claim", "fault"),
    [
        ({"saved": {"B": 3}}, "it saves {'B': 2}"),
        ({"probability": 0.9}, "its probability is 0.5"),
        ({"deadline_seconds": {"B": 16}}, "its deadlines are {'B': 8}"),
        ({"utility": 99.0}, "its utility is"),
        ({"whole_datasets": {"B": ("orders",)}}, "B: its whole datasets are larger"),
        ({"whole_datasets": {"X": ("orders",)}}, "X is not an endangered site"),
    ],
)
def test_each_untrue_claim_about_an_outcome_is_named(claim, fault):
    true = plan(UNCERTAIN)
    assert violations(UNCERTAIN, true) == []
    early, late = true.outcomes
    found = violations(UNCERTAIN, replace(true, outcomes=(replace(early, **claim), late)))
    assert any(line.startswith(f"outcome 0: {fault}") for line in found)
