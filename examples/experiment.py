"""Calibrate a bench, record what happens when the feedback is cut, and solve with the locks held.

mfbcim virtual-board --build int8-32 --bench examples/bench.toml    # prints its port
python examples/experiment.py PORT
"""

import sys

import mfbcim
from mfbcim.problems.generate import sherrington_kirkpatrick

# Each point is a share of the trial, and the gain there.
CUT_AT_60_PERCENT = [(0, 1), (0.6, 1), (0.61, 0), (1, 0)]

with mfbcim.open(sys.argv[1]) as machine:
    calibration = machine.calibrate(locks="off", pump_high=0.6)
    calibration.save("bench.json")

    samples = machine.capture()
    print(f"in the dark the ADC reads {samples.mean():.3f} +- {samples.std():.3f} of full scale")

    result = machine.solve(
        sherrington_kirkpatrick(12, seed=0),
        mode="bench",
        calibration=calibration,
        preset="paper",
        trials=3,
        round_trips=200,
        record=3,
        settings={"gain": CUT_AT_60_PERCENT},
    )
    mfbcim.save_result(result, "cut.npz")
    amplitudes = abs(result.recording).mean(axis=(0, 2))  # over the trials and the pulses
    print(f"the mean amplitude falls from {amplitudes[119]:.2f} to {amplitudes[-1]:.2f}")

    with machine.lock(calibration) as bench:
        for spins in (8, 16):
            problem = sherrington_kirkpatrick(spins, seed=0)
            result = machine.solve(problem, mode="bench", trials=4, round_trips=100)
            print(f"{spins} spins: energy {result.best_value:g}; {bench.state()}")
