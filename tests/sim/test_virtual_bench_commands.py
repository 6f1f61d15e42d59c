"""A bench as its user meets it: `virtual-board`, `calibrate`, `solve`, and a killed host."""

import json
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from mfbcim.chip.builds import Build
from mfbcim.chip.registers.bench import Fault
from mfbcim.devices.links.serial import SerialLink
from mfbcim.devices.registers import Registers
from mfbcim.errors import InputError
from mfbcim_sim.virtual_bench import description
from mfbcim_sim.virtual_bench.link import BenchLink

MFBCIM = [sys.executable, "-m", "mfbcim"]
EXAMPLE = Path(__file__).parents[2] / "examples" / "bench.toml"
SIX_KEYS = "slots=64\nloop_delay=7\nadc_offset=0.05\nadc_gain=0.7\ndac_gain=1.4\ninvert=false\n"


@pytest.fixture
def port(tmp_path):
    (tmp_path / "bench.toml").write_text(SIX_KEYS)
    command = [*MFBCIM, "virtual-board", "--build", "int8-32", "--bench", tmp_path / "bench.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as board:
        try:
            yield board.stdout.readline().strip()
        finally:
            board.kill()


def state(port):
    with closing(SerialLink(port)) as link:
        return Registers(link).read("armed", "faults", "driven_trips")


def output(*arguments):
    """In its own process: pytest's can pause, to collect garbage, for longer than the watchdog."""
    done = subprocess.run([*MFBCIM, *arguments], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_calibrate_solve_and_kill_the_host(port, tmp_path, run_on_bench):
    calibration, graph = str(tmp_path / "bench.json"), tmp_path / "bipartite.txt"
    # Captures are slow to cross a simulated serial line, which the tutorial's calibration does.
    same_bench = BenchLink(Build.named("int8-32"), description.load(tmp_path / "bench.toml"))
    status, out = run_on_bench(lambda: same_bench, "calibrate --out bench.json")
    assert status == 0 and "room for   30 spins" in out
    stored = json.loads(Path(calibration).read_text())
    assert (stored["slots"], stored["loop_delay"], stored["invert"]) == (64, 7, False)

    # A bench's noise cannot be seeded. This graph has no local minimum to stop a trial, and noise
    # alone would cut it in one round trip of half a million.
    edges = [f"{i} {k} 1\n" for i in range(1, 11) for k in range(11, 21)]
    graph.write_text("20 100\n" + "".join(edges))
    solve = ["solve", str(graph), "--device", port, "--mode", "bench", "--calibration", calibration]
    report = json.loads(output(*solve, "--trials", "2", "--round-trips", "500", "--json"))
    assert report["trial_values"] == [100, 100]

    # The port has one client at a time, so the host itself has to say when it is in mid-run.
    script = (
        "import sys, mfbcim.cli, mfbcim.results.records\n"
        "mfbcim.results.records.RunLog.advance = lambda _, trips: trips and print(flush=True)\n"
        "mfbcim.cli.main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, *solve, "--round-trips", "100000000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as host:
        assert host.stdout.readline()
        host.kill()
    # The looks themselves must not keep the outputs armed.
    deadline = time.monotonic() + 300
    while (after := state(port))["armed"] and time.monotonic() < deadline:
        pass
    assert (after["armed"], after["faults"]) == (0, Fault.HOST)
    assert after["driven_trips"] > 0


def test_the_example_shows_the_defaults(tmp_path):
    keys = tuple(f"# {name} = " for name in description.Description.__dataclass_fields__)
    lines = EXAMPLE.read_text().splitlines()
    spelt_out = [line[2:] if line.startswith(keys) else line for line in lines]
    (tmp_path / "all.toml").write_text("\n".join(spelt_out))
    build = Build.named("int8-128")
    full, short = (description.load(path) for path in (tmp_path / "all.toml", EXAMPLE))
    assert full.values(build).tolist() == short.values(build).tolist()
    assert sum(" = " in line and line[0] != "#" for line in spelt_out) == len(keys)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIX_KEYS + "slot=3", "unknown key 'slot'"),
        (SIX_KEYS.replace("adc_gain=0.7\n", ""), "needs adc_gain"),
        (SIX_KEYS.replace("64", "64.5"), "slots must be a whole number"),
        (SIX_KEYS.replace("0.05", "nan"), "adc_offset must be a number"),
        (SIX_KEYS.replace("false", "0"), "invert must be true or false"),
        (SIX_KEYS + "fault='fire'", "fault must be one of"),
    ],
)
def test_a_bad_bench_file_is_named(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=f"bad.toml.*{message}"):
        description.load(tmp_path / "bad.toml")
