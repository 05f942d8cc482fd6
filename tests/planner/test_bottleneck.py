import pytest

from planner.algorithms.registry import plan
from planner.bottleneck import Bottleneck, bottlenecks
from planner.plan import Plan
from tests.planner.small_scenarios import linear, random_scenario, scenario_of


def limits_of(*arguments):
    scenario = scenario_of(*arguments)
    return bottlenecks(scenario, plan(scenario))


def test_a_shared_link_is_named_with_its_rivals():
    origins = [linear("A", 9), linear("B", 3, weight=2)]
    found = limits_of({"S": 99}, {"AB": [9], "BS": [2]}, origins, 2)
    assert found == [Bottleneck("A", 8, "full", {("B", "S"): 4}, (), ("B",))]


def test_a_full_relay_and_a_full_store_are_named():
    links = {"AR": [9, 0], "RS": [0, 9], "AT": [9]}
    found = limits_of({"R": 2, "S": 9, "T": 1}, links, [linear("A", 9)], 2, "R")
    assert found == [Bottleneck("A", 6, "full", {}, ("R", "T"))]


@pytest.mark.parametrize(
    ("storage", "links", "origin", "cause"),
    [
        ({"S": 9}, {"AS": [9]}, linear("A", 9, deadline=0), "no time"),
        ({"S": 0}, {"AS": [9]}, linear("A", 9), "no storage"),
        ({"S": 9}, {"AS": [9]}, linear("A", 9, allowed_sites=()), "no storage"),
        ({"S": 9}, {"AS": [0], "SA": [9]}, linear("A", 9), "cut off"),
    ],
)
def test_an_origin_that_can_save_nothing_is_told_why(storage, links, origin, cause):
    assert limits_of(storage, links, [origin], 2) == [Bottleneck("A", 9, cause)]


def test_a_plan_that_leaves_room_does_not_blame_the_network():
    scenario = scenario_of({"S": 9}, {"AS": [2]}, [linear("A", 9)], 2)
    idle = Plan("idle", 0, None, 0, {"A": 0}, ())
    assert bottlenecks(scenario, idle) == [Bottleneck("A", 9, "room left")]


def test_the_exact_plan_never_leaves_room():
    for seed in range(200):
        scenario = random_scenario(seed, ["log", "datasets"])
        assert all(b.cause != "room left" for b in bottlenecks(scenario, plan(scenario))), seed
