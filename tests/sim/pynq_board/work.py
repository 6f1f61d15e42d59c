"""The same work for the twin, in the tests' environment, and for the board, in its own."""

import numpy as np

from mfbcim.problems.generate import KINDS


def work(machine):
    outcome = {}
    for kind in ("sk", "qubo"):
        result = machine.solve(KINDS[kind](30, 1), trials=3, round_trips=150, seed=5)
        outcome[kind] = [result.trial_spins.tolist(), result.trial_round_trips.tolist()]
    # The first two fit one transfer of the simulated DMA. A target ends the second's trials early.
    problem, short = KINDS["sk"](7, 1), {"preset": "paper", "trials": 3, "record": 2, "seed": 5}
    outcome["recordings"] = [
        np.nan_to_num(machine.solve(problem, **short, **options).recording, nan=9).tolist()
        for options in ({"round_trips": 31}, {"round_trips": 31, "target": -5}, {"round_trips": 60})
    ]
    samples = np.random.default_rng(2).normal(0, 0.3, (100, 30))
    with machine.stream(KINDS["sk"](30, 1)) as stream:
        replies = [stream.exchange(samples[0]), stream.exchange(samples[1:])]
    outcome["stream"] = [[np.asarray(part).tolist() for part in reply] for reply in replies]
    return outcome
