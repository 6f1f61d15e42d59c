"""A request is checked before a device is opened, and planned once, for that device."""

import inspect
import json
import re
import subprocess
import sys

import pytest

import mfbcim
from mfbcim.chip.arithmetic import FULL
from mfbcim.chip.builds import Build
from mfbcim.chip.lean import LEAN
from mfbcim.cli import main
from mfbcim.devices.twin.device import TwinDevice
from mfbcim.jobs.calibration import Calibration
from mfbcim.jobs.request import Request
from mfbcim.jobs.rules import auto
from mfbcim.jobs.settings import SPECS
from mfbcim.machine import plan
from mfbcim.problems.generate import sherrington_kirkpatrick
from mfbcim.studies.lab import Lab
from mfbcim.studies.sweep import sweep

PROBLEM, LEAN_BUILD = sherrington_kirkpatrick(12, 1), "lean-16x16"
CFC, CAC = "chaotic feedback control (CFC) alone", "chaotic amplitude control (CAC) alone"
# A value for each setting that differs from the rest in what it may hold.
VALUES = {"error_from": "feedback", "smoothing": 1, "coupling_levels": 7, "e_max": 20}


@pytest.fixture
def ring(tmp_path):
    (tmp_path / "ring.txt").write_text("4 4\n1 2 1\n2 3 1\n3 4 1\n4 1 1\n")
    return str(tmp_path / "ring.txt")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "fast"}, "no preset named"),
        ({"settings": {"betta": 1}}, "did you mean beta"),
        ({"settings": {"beta": -1}}, "beta"),
        ({"settings": [1]}, "must be a mapping"),
        ({"trials": 0}, "trials"),
        ({"seed": -1}, "the seed"),
        ({"target": "low"}, "the target"),
        ({"mode": "bench"}, "needs a calibration"),
        ({"tracing": mfbcim.Tracing(1, (12,))}, "cannot be traced"),
    ],
    ids=str,
)
def test_bad_input_is_refused_before_a_device_is_looked_for(options, message):
    with pytest.raises(mfbcim.InputError, match=message):
        mfbcim.solve(PROBLEM, "nonesuch", **options)


@pytest.mark.parametrize("command", [["solve"], ["sample", "--preset", "auto"]], ids=str)
def test_a_command_plans_once_for_its_device(command, ring, monkeypatch, capsys):
    asked, decide = [], auto.decide
    monkeypatch.setattr(
        auto, "decide", lambda p, given, *rest: asked.append(given) or decide(p, given, *rest)
    )
    assert main([*command, ring, "--build", LEAN_BUILD, "--trials", "16"]) == 0
    assert [given["arithmetic"] for given in asked] == ["lean"]
    assert "note" not in capsys.readouterr().err


def test_a_sweep_plans_for_a_named_build():
    rows = sweep([PROBLEM], {"momentum": [0.8]}, lab=Lab(build=LEAN_BUILD))
    assert rows[0].successes > 0


def test_a_sweep_asks_a_board_for_its_arithmetic(monkeypatch):
    board = TwinDevice(Build.named(LEAN_BUILD))
    monkeypatch.setattr("mfbcim.machine.open_device", lambda device, build: board)
    lab = Lab(device="board")
    assert lab.arithmetic() == LEAN and lab.runner.journal.empty
    assert sweep([PROBLEM], {}, lab=lab)[0].successes > 0


def test_only_a_finished_sweep_does_without_its_board(monkeypatch):
    def unplugged(device, build):
        raise mfbcim.DeviceError("no answer")

    finished = Lab(device="board")
    monkeypatch.setattr("mfbcim.machine.open_device", lambda device, build: TwinDevice())
    rows = sweep([PROBLEM], {}, lab=finished)
    monkeypatch.setattr("mfbcim.machine.open_device", unplugged)
    assert sweep([PROBLEM], {}, lab=finished) == rows
    with pytest.raises(mfbcim.DeviceError, match="no answer"):
        sweep([PROBLEM], {}, lab=Lab(device="board"))


@pytest.mark.parametrize("name", [name for name in SPECS if name != "rules"])
def test_a_note_names_each_setting_that_changes_the_rules(name, caplog):
    usual = Request(PROBLEM).plan(FULL).settings
    value = VALUES.get(name, getattr(usual, name))
    rules = Request(PROBLEM, settings={name: value}).plan(FULL).settings.rules
    if rules and [rule.name for rule in rules] == [rule.name for rule in usual.rules]:
        assert caplog.messages == []
    else:
        (message,) = caplog.messages
        assert f"because {name} is set" in message


@pytest.mark.parametrize(
    ("given", "rule", "reason"),
    [
        ({"beta": 0.05}, CFC, "beta is set"),
        ({"gamma": 0, "smoothing": 1, "dt": 0.05}, CAC, "gamma and smoothing are set"),
        ({"g2": 0.1}, CAC, "the noise"),
        ({"momentum": 0.5, "beta": 1}, "its momentum rule alone", "momentum is set"),
        ({"rules": "none"}, "its momentum rule alone", "rules is none"),
        ({"full_scale": 4}, "momentum, as tuned for a bench", "full_scale is set"),
        ({"arithmetic": "lean"}, "the lean rule alone", "a lean build"),
    ],
    ids=str,
)
def test_a_note_says_which_rule_runs_and_why(given, rule, reason, caplog):
    Request(PROBLEM, settings=given).plan(FULL)
    (message,) = caplog.messages
    assert message.startswith(f"auto runs {rule}, because {reason}")


def test_there_is_no_note_for_what_the_hardware_fixes_or_for_another_preset(caplog):
    optics = {"loop_gain": 1.0, "noise": 0.002, "loss": 0.05, "full_scale": 4.0}
    bench = Calibration(slots=16, loop_delay=4, invert=False, adc_offset=0, dac_offset=0, **optics)
    Request(PROBLEM, mode="bench", calibration=bench).plan(FULL)
    Request(PROBLEM).plan(LEAN)
    Request(PROBLEM, preset="momentum", settings={"beta": 0.05}).plan(FULL)
    assert caplog.messages == []


def test_a_command_prints_the_note_once_on_standard_error(ring, capsys):
    for _ in range(2):
        assert main(["solve", ring, "--set", "beta=0.05", "--trials", "16", "--json"]) == 0
        out, err = capsys.readouterr()
        assert json.loads(out)["best_value"] == 4
        assert err.count(f"mfbcim: note: auto runs {CFC}") == 1


def test_a_sweep_gives_the_note_once(caplog):
    sweep([PROBLEM, sherrington_kirkpatrick(12, 2)], {"beta": [0.05, 0.1]})
    assert len(caplog.messages) == 1


def test_a_program_that_forbids_warnings_hears_the_note_and_goes_on():
    program = (
        "import warnings; from mfbcim.machine import plan; warnings.simplefilter('error');"
        "plan([[0, 1], [1, 0]], settings={'gamma': 0})"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, b"") and b"gamma is set" in done.stderr


@pytest.mark.parametrize("function", [mfbcim.solve, mfbcim.Machine.solve, mfbcim.open])
def test_the_docstring_explains_every_parameter(function):
    arguments = inspect.getdoc(function).split("Args:\n")[1].split("Returns:\n")[0]
    names = [name for name in inspect.signature(function).parameters if name != "self"]
    assert re.findall(r"^    (\w+): ", arguments, re.MULTILINE) == names


@pytest.mark.parametrize("function", [mfbcim.solve, mfbcim.Machine.solve, plan])
def test_every_way_to_solve_takes_a_request_s_options(function):
    assert (
        inspect.signature(Request).parameters.items()
        <= inspect.signature(function).parameters.items()
    )
