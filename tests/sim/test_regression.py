"""Launches the cocotb regression, and shows that it bites."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from mfbcim.chip.builds import Build
from mfbcim.cli import main
from mfbcim_gateware.core.controller.error_field import ErrorField
from mfbcim_gateware.core.controller.samples import RemoveOffset
from mfbcim_gateware.lib.pipeline import Pipeline, Timed
from mfbcim_sim.regression import rigs
from mfbcim_sim.regression.testbenches import PLAIN, TESTBENCHES, run_bench, stages


@pytest.mark.parametrize(("name", "build"), stages([*TESTBENCHES]))
def test_the_regression_passes(tmp_path, capsys, name, build):
    status = main(["regress", "--build", build, "--only", name, "--out", str(tmp_path)])
    assert status == 0, (tmp_path / f"{name}.log").read_text()[-6000:]
    assert " passed, 0 failed" in capsys.readouterr().out
    assert "<testcase" in (tmp_path / f"{name}.xml").read_text()


def test_every_testbench_runs_unless_some_are_named(monkeypatch, capsys):
    passed = SimpleNamespace(passed=["one"], failed=[], report="report")
    monkeypatch.setattr("mfbcim_sim.regression.testbenches.run_bench", lambda *_: passed)
    assert main(["regress"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [*TESTBENCHES]
    assert main(["regress", "--only", "lop"]) == 2
    assert "no testbench 'lop'; there are blocks, loop" in capsys.readouterr().err


def test_a_dropped_stage_fails_its_block_and_leaves_waveforms(tmp_path, monkeypatch):
    stage = Pipeline.stage

    def faulty(p, name, function, *operands):
        right = stage(p, name, function, *operands)
        if name != "slope":
            return right
        return Timed(function(*(p.at(x, right.time - 1) for x in operands)), right.time)

    monkeypatch.setattr(Pipeline, "stage", faulty)
    two = SimpleNamespace(remove_offset=RemoveOffset(), error_field=ErrorField())
    monkeypatch.setattr(rigs, "blocks_of", lambda build: two)
    only = r"\.(error_field|remove_offset)$"
    outcome = run_bench("blocks", Build.named(PLAIN), tmp_path, only=only)
    assert (outcome.passed, outcome.failed) == (["remove_offset"], ["error_field"])
    assert "error_field__updated" in outcome.waves.read_text()
    assert "<failure" in outcome.report.read_text()


@pytest.mark.parametrize(
    "program",
    [
        pytest.param([Path(__file__).with_name("small_mutation") / "run.py"], id="one block"),
        pytest.param(["-m", "mfbcim_sim.mutation"], id="every block", marks=pytest.mark.soak),
    ],
)
def test_a_mutation_run_catches_a_moved_ceiling_and_lists_a_survivor(tmp_path, program):
    """An e at the floor comes out as the floor either way, so that one must survive."""
    command = [sys.executable, *program, "--only", "blocks", "--out", tmp_path]
    command += ["--at", r"`e [<>] (least|most)` to"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800)
    assert done.returncode == 0, done.stderr
    assert "caught 3 of 4\nsurvived: core/controller/error_field.py:" in done.stdout
    assert done.stdout.endswith("`e < least` to `e <= least`\n")
    rows = json.loads((tmp_path / "seed-1.json").read_text())
    (ceiling,) = (row for row in rows if row["mutant"].endswith("`e >= most`"))
    assert "error_field" in ceiling["caught_by"]
