"""`mf` on the time-expanded network, where bytes may wait on the way. No plan saves more bytes."""

from planner.algorithms.interface import Options, Solution
from planner.algorithms.mf import share_evenly
from planner.baselines import with_waiting
from planner.scenario import Scenario

SETTINGS = ()


def solve(scenario: Scenario, options: Options) -> Solution:
    return with_waiting(scenario, options, share_evenly)
