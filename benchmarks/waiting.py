"""The time from a call of `solve` to its answer: python benchmarks/waiting.py

The twin's is measured. A board's is projected from what a solve of SK 100 costs on a virtual board:
its bytes at the line's rate, a millisecond of USB turnaround for each exchange, the gateware's
clocks at the manifest's rate, and this computer's time to plan and compile the job.
"""

import argparse
import subprocess
import sys
import time
from contextlib import contextmanager

from instances import run_script
from projection import add_build_options, clocked_builds

import mfbcim
from mfbcim.chip.protocol import BAUD, BITS_PER_BYTE
from mfbcim.devices.links.serial import SerialLink
from mfbcim.jobs.portfolio import device_jobs
from mfbcim.jobs.program import compile_job
from mfbcim.machine import plan
from mfbcim.problems.generate import KINDS

TURNAROUND_SECONDS = 1e-3
PROBLEM = KINDS["sk"](100, 0)


def quickest(action):
    times = []
    for _ in range(5):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return min(times)


@contextmanager
def virtual_board(build):
    command = [sys.executable, "-m", "mfbcim", "virtual-board", "--build", build.name]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            with mfbcim.open(process.stdout.readline().strip()) as machine:
                yield machine
        finally:
            process.kill()


def host_seconds(build, trials):
    def prepare():
        job = plan(PROBLEM, trials=trials, settings={"arithmetic": "lean"} if build.lean else None)
        for _, part in device_jobs(job):
            compile_job(part, build).scaled.packed(build.weight_bits)

    return quickest(prepare)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_build_options(parser)
    parser.add_argument("--trials", type=int, help="default: as many as `auto` chooses")
    args = parser.parse_args()
    SerialLink.poll_seconds = 600  # or the waits would shorten, to suit a simulator
    print("| Device | Solve | Trials | Exchanges | Bytes | Call to answer, ms |")
    print("|---|---|" + "--:|" * 4)
    for build, mhz in clocked_builds(args, [PROBLEM]):
        if build.clocks_per_sample > 1 and not args.build:
            continue  # it is for larger problems, and would take many minutes to simulate
        with virtual_board(build) as machine:
            link, before = machine.device.registers.link, (0, 0)
            for seed, which in enumerate(("first, with connecting", "again")):
                result = machine.solve(PROBLEM, trials=args.trials, seed=seed)
                now = link.exchanges, link.bytes_sent + link.bytes_received
                exchanges, size, before = now[0] - before[0], now[1] - before[1], now
                seconds = exchanges * TURNAROUND_SECONDS + size * BITS_PER_BYTE / BAUD
                seconds += result.clocks / mhz / 1e6 + host_seconds(build, args.trials)
                trials = result.settings.trials
                cells = f"{which} | {trials:,} | {exchanges} | {size:,} | {seconds * 1e3:.0f}"
                print(f"| {build.name}, projected | {cells} |", flush=True)
        seconds = quickest(lambda n=trials, b=build: mfbcim.solve(PROBLEM, build=b, trials=n))
        print(f"| its twin, measured | again | {trials:,} | | | {seconds * 1e3:.0f} |", flush=True)
    return 0


if __name__ == "__main__":
    run_script(main)
