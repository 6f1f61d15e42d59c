"""When `auto` chooses lean arithmetic by itself."""

import numpy as np
import pytest

import mfbcim
from mfbcim.chip.arithmetic import FULL
from mfbcim.chip.builds import Build
from mfbcim.devices.twin import narrow
from mfbcim.jobs.portfolio import device_jobs
from mfbcim.jobs.program import compile_job
from mfbcim.jobs.request import Request
from mfbcim.problems import generate
from mfbcim.problems.problem import Problem
from mfbcim.results.statistics import time_to_solution
from mfbcim_sim.device import SimDevice

GLASS = generate.sherrington_kirkpatrick(64, 1)


@pytest.mark.parametrize(
    "problem", [GLASS, generate.sherrington_kirkpatrick(128, 1), generate.signed_graph(90, 1, 0.4)]
)
def test_a_dense_spin_glass_gets_lean_rules_that_run_in_16_bits(problem):
    for _batch, job in device_jobs(Request(problem).plan(None)):
        assert narrow.suits(compile_job(job, Build.named("lean-128x16")))


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (generate.sherrington_kirkpatrick(63, 1), {}),
        (generate.sherrington_kirkpatrick(129, 1), {}),
        (generate.levels21(64, 1), {}),
        (generate.signed_graph(100, 1, 0.1), {}),
        (generate.unsigned_graph(100, 1, 0.5), {}),
        (Problem.from_matrix(GLASS.matrix(), np.ones(GLASS.n)), {}),
        (GLASS, {"round_trips": 1000}),
        (GLASS, {"settings": {"detector_noise": 1}}),
        (GLASS, {"settings": {"arithmetic": "full"}}),
        (GLASS, {"preset": "momentum"}),
    ],
)
def test_any_other_request_is_planned_as_for_a_full_build(problem, options):
    request = Request(problem, **options)
    assert request.plan(None).settings == request.plan(FULL).settings


def test_twin_and_sim_leave_the_choice_open_unless_a_build_is_named():
    assert SimDevice().required_arithmetic is None
    assert SimDevice(Build.named("int8-128")).required_arithmetic == FULL
    assert mfbcim.solve(GLASS, trials=16).build == "lean-64x16"
    assert mfbcim.solve(GLASS, trials=16, build="int8-128").settings.arithmetic == "full"


def test_an_instance_that_traps_the_swift_rule_is_solved_by_the_restless_one():
    result = mfbcim.solve(generate.sherrington_kirkpatrick(100, 228), trials=8000, seed=1)
    success = result.reached(-728).mean()
    assert time_to_solution(success, result.settings.round_trips) <= 60_000
