"""A new calibration keeps the setup of the last one, and wider limits are noticed."""

import argparse
import inspect
import shutil
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from mfbcim import InputError, Machine
from mfbcim.bench.calibrate.stored_setup import setup_changes, setup_for
from mfbcim.bench.limits import LIMIT_REGISTERS, describe_limits, widenings
from mfbcim.bench.outputs import output_guards
from mfbcim.cli import calibrate, main
from mfbcim.jobs.calibration import Calibration, Setup

RELEASE = Path(__file__).parents[2] / "release"
VERSION_1 = RELEASE / "fixtures" / "calibration.json"
VERSION_2 = RELEASE / "fixtures-27acc70" / "calibration.json"


@pytest.fixture(params=[VERSION_1, VERSION_2], ids=["version 1", "version 2"])
def stored(request, tmp_path):
    return Path(shutil.copy(request.param, tmp_path / "bench.json"))


def test_a_stored_setup_is_kept_but_for_what_is_named(stored, tmp_path):
    old = Calibration.load(stored).setup
    assert (old.dac_low, old.pump_high, old.dac_safe) == (-0.95, 0.99, 0x2001)
    assert setup_for(stored, {}) == old
    assert setup_for(stored, {"dac_low": -1.0}) == replace(old, dac_low=-1.0)
    assert setup_for(tmp_path / "new.json", {"j": 2.0}, stored) == replace(old, j=2.0)
    with pytest.raises(InputError, match=r"pump_off must lie.*comes from .*bench\.json"):
        setup_for(stored, {"pump_off": 1.0})
    with pytest.raises(InputError, match="unknown key 'pump_lo'"):
        setup_for(stored, {"pump_lo": 0})


def test_a_script_may_copy_a_setup_from_memory_and_give_numpys_numbers(stored):
    old = Calibration.load(stored)
    arguments = dict.fromkeys(entry.name for entry in fields(Setup))
    changes = setup_changes(arguments | {"dac_high": np.float32(0.5), "dark_trips": np.int64(0)})
    for origin in (old, old.setup):
        assert setup_for(None, changes, origin) == replace(old.setup, dac_high=0.5, dark_trips=0)


def test_python_takes_the_flags_of_calibrate_by_name_and_explains_them_alike():
    calibrate.configure(parser := argparse.ArgumentParser())
    helps = {action.dest: action.help for action in parser._actions}
    keywords = inspect.signature(Machine.calibrate).parameters.keys() - {"self", "progress"}
    assert helps.keys() - keywords == {"help", "device", "force", "watch", "listen", "hold"}
    assert keywords <= helps.keys()
    for entry in fields(Setup):
        assert f"    {entry.name}: {helps[entry.name]}\n" in Machine.calibrate.__doc__


def test_a_new_or_empty_file_starts_from_the_defaults(tmp_path):
    (tmp_path / "empty.json").touch()
    for out in (None, tmp_path / "new.json", tmp_path / "empty.json"):
        assert setup_for(out, {"dac_high": 0.5}) == Setup(dac_high=0.5)


def test_another_setup_cannot_replace_a_stored_one_unless_the_difference_is_named(stored, tmp_path):
    old, other = Calibration.load(stored), tmp_path / "other.json"
    replace(old, setup=replace(old.setup, pump_low=-1.0)).save(other)
    with pytest.raises(InputError, match=r"already has a setup.*differs in pump_low\."):
        setup_for(stored, {}, other)
    assert setup_for(stored, {"pump_low": -0.5}, other) == replace(old.setup, pump_low=-0.5)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text[:300],
        lambda text: text.replace('"version": 2', '"version": 3'),
        lambda text: text.replace("dac_low", "dac_lo"),
    ],
    ids=["cut short", "later version", "misspelt"],
)
def test_an_unreadable_file_is_refused_before_the_device_is_opened(spoil, tmp_path, capsys):
    out, text = tmp_path / "bench.json", spoil(VERSION_2.read_text())
    out.write_text(text)
    command = ["calibrate", "--device", str(tmp_path / "no-port"), "--out", str(out)]
    for force in ([], ["--force"]):
        assert main([*command, *force]) == 2
        assert "nothing was armed" in capsys.readouterr().err
    assert out.read_text() == text


def test_another_kind_of_file_is_discarded_only_on_request(stored, tmp_path):
    (notes := tmp_path / "notes.txt").write_text("pump from -0.2")
    with pytest.raises(InputError, match="nothing was armed"):
        setup_for(notes, {})
    assert setup_for(notes, {}, discard_unreadable=True) == Setup()
    assert setup_for(stored, {}, discard_unreadable=True) == Calibration.load(stored).setup


def test_a_flag_that_is_given_its_default_value_still_changes_the_setup(stored, monkeypatch):
    chosen = []
    monkeypatch.setattr(
        "mfbcim.cli.calibrate.setup_for",
        lambda *given, **options: chosen.append(setup_for(*given, **options)),
    )
    files = ["--out", str(stored.with_name("new.json")), "--setup", str(stored)]
    main(["calibrate", "--device", str(stored.with_name("no-port")), *files, "--dac-high", "1"])
    assert chosen == [replace(Calibration.load(stored).setup, dac_high=1.0)]


def limits(**setup):
    built_in = {"build_dac_coding": 0, "build_dac_safe": 0, "build_pump_dac_safe": 0}
    return output_guards(Setup(**setup), 0, built_in)


def test_limits_in_words():
    words = describe_limits(limits(dac_high=0.3, pump_low=-0.25, locks="off", slow_safe=0.1))
    assert words == "feedback -1 to 0.3, pump -0.25 to 1, slow outputs held at 0.1"


@pytest.mark.parametrize("output", ["dac", "pump", "slow"])
@pytest.mark.parametrize(("end", "level"), [("low", -0.5), ("high", 0.5)])
def test_each_limit_is_compared(output, end, level):
    narrow, wide = limits(**{f"{output}_{end}": level}), limits()
    assert len(widenings(narrow, wide)) == 1
    assert widenings(wide, narrow) == widenings(narrow, narrow) == []


def test_only_a_fresh_board_holds_no_limits():
    assert widenings(dict.fromkeys(LIMIT_REGISTERS, 0), limits()) == []
    assert widenings(limits(locks="off"), limits()) == ["slow outputs -1 to 1 (was held at 0)"]
