"""Whatever is stored opens, and a damaged or hostile archive is refused in plain words."""

import copy
import gzip
import json
import zipfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest

import mfbcim
from mfbcim import InputError, Sampling, Tracing
from mfbcim.cli import main
from mfbcim.files import source
from mfbcim.jobs.calibration import Calibration
from mfbcim.problems.generate import sherrington_kirkpatrick
from mfbcim.results import archive
from mfbcim.results.plotting import run as plotting
from mfbcim.results.report import as_json, summary

CALIBRATION = Path(__file__).parents[2] / "release" / "fixtures-27acc70" / "calibration.json"
MISSING = object()
ANY_VALUE_WILL_DO = [("format",), ("settings", "rules", 0, "name")]
WRONG_VALUES = [
    MISSING,
    None,
    "x",
    True,
    -1,
    1.5,
    1e308,
    10**400,
    float("nan"),
    [],
    [[1]],
    {"x": []},
]
WRONG_ARRAYS = {
    "text": lambda array: np.full(array.shape, "x"),
    "complex": lambda array: np.full(array.shape, 1j),
    "boolean": lambda array: np.ones(array.shape, bool),
    "pickled": lambda array: np.full(array.shape, None),
    "another axis": lambda array: array[..., None],
    "longer": lambda array: np.concatenate([np.atleast_1d(array)] * 2),
    "empty": lambda array: np.atleast_1d(array)[:0],
}


@pytest.fixture(scope="module")
def result():
    """It has every array and every field that a run can have."""
    watch = {"tracing": Tracing(3, (1, 2)), "sampling": Sampling(-30, 0, 4), "record": 2}
    problem = replace(sherrington_kirkpatrick(6, 3), labels=tuple("abcdef"))
    result = mfbcim.solve(problem, "reference", trials=5, round_trips=9, seed=1, **watch)
    job = replace(result.job, calibration=Calibration.load(CALIBRATION), target=-99)
    flags = (("slip",), (), (), (), ())
    gateware = {"clocks": 90, "latency_clocks": 3, "bitstream": "0123abcd"}
    return replace(result, job=job, faults=("x",), trial_flags=flags, **gateware)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


@pytest.fixture
def arrays(result, path):
    mfbcim.save_result(result, path)
    with np.load(path) as stored:
        return dict(stored)


@pytest.fixture
def refusal(path, monkeypatch):
    """Stores arrays, and does what `info` and `plot` do. Returns the message if it is refused."""
    canvas = MagicMock()  # a real figure for each of a thousand files would take minutes
    canvas.subfigures.return_value = canvas, canvas
    canvas.subplots.return_value = MagicMock(), MagicMock()
    monkeypatch.setattr(plotting, "figure", lambda *arguments: nullcontext(canvas))

    def attempt(arrays):
        np.savez(path, **arrays)
        try:
            loaded = mfbcim.load_result(path)
        except InputError as error:
            return str(error)
        summary(loaded), json.dumps(as_json(loaded), allow_nan=False)
        plotting.plot_run(loaded, "unused.png")
        return ""

    return attempt


def test_each_missing_array_is_named(arrays, refusal):
    assert not refusal(arrays)
    for name in arrays:
        message = refusal({key: array for key, array in arrays.items() if key != name})
        # The values are recomputed from the spins.
        assert not message if name == "trial_values" else f"no array {name}" in message


@pytest.mark.parametrize("wrong", WRONG_ARRAYS)
def test_each_array_of_a_wrong_type_or_shape_is_refused(arrays, refusal, wrong):
    for name, array in arrays.items():
        assert refusal(arrays | {name: WRONG_ARRAYS[wrong](array)}), name


@pytest.mark.parametrize("value", [-1, np.nan, 2**63])
def test_no_values_in_an_array_give_a_traceback(arrays, refusal, value):
    refused = {
        name for name in arrays if refusal(arrays | {name: np.full(arrays[name].shape, value)})
    }
    assert refused >= {"format_version", "run"}
    assert ("trial_spins" in refused) == (value != -1)


def places(node, place=()):
    """Every field at every depth, and the first item of each list."""
    keys = (
        node if isinstance(node, dict) else range(len(node[:1])) if isinstance(node, list) else ()
    )
    for key in keys:
        yield (*place, key)
        yield from places(node[key], (*place, key))


def changed(run, place, value):
    run = parent = copy.deepcopy(run)
    for key in place[:-1]:
        parent = parent[key]
    if value is MISSING:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    return run


def test_each_field_of_a_wrong_type_is_refused_or_harmless(arrays, refusal):
    run = json.loads(str(arrays["run"]))
    bare = {name: array for name, array in arrays.items() if not name.startswith(("trace", "sam"))}
    for place in places(run):
        # The classes of these two check their own fields, and have their own tests.
        is_delegated = place[0] in ("settings", "calibration") and len(place) > 1
        values = [[[1]]] if is_delegated else WRONG_VALUES
        messages = [refusal(bare | {"run": json.dumps(changed(run, place, v))}) for v in values]
        assert any(messages) or place in ANY_VALUE_WILL_DO, place


def test_info_and_plot_refuse_a_damaged_run(arrays, path, capsys):
    for name in ("trace_energy", "run"):
        np.savez(path, **{key: array for key, array in arrays.items() if key != name})
        for command in ("info", "plot"):
            assert main([command, str(path)]) == 2
            assert f"damaged: it has no array {name}" in capsys.readouterr().err


def test_damaged_bytes_are_refused_or_change_nothing(result, arrays, path):
    data, rng = path.read_bytes(), np.random.default_rng(0)
    for place in rng.integers(len(data), size=50):
        flipped = data[:place] + bytes([data[place] ^ 1 << rng.integers(8)]) + data[place + 1 :]
        path.write_bytes(data[:place] if place % 5 == 0 else flipped)
        try:
            loaded = mfbcim.load_result(path)
        except InputError:
            continue
        np.testing.assert_array_equal(loaded.trial_spins, result.trial_spins)


def test_a_run_that_was_packed_again_opens(result, arrays, path):
    path.write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_equal(mfbcim.load_result(path).trace, result.trace)


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 100_000)
    monkeypatch.setattr(archive, "MAX_BYTES", 100_000)
    monkeypatch.setattr(archive, "MAX_RATIO", 10)


@pytest.mark.parametrize("fill", [np.zeros, np.random.default_rng(0).random], ids=["flat", "noisy"])
def test_a_run_over_the_limit_opens_however_well_it_packs(result, path, small_limits, fill):
    trace = {name: fill((20_000, *array.shape[1:])) for name, array in result.trace.items()}
    trace["round_trip"] = np.arange(20_000)
    mfbcim.save_result(replace(result, trace=trace), path)
    np.testing.assert_equal(mfbcim.load_result(path).trace, trace)
    with np.load(path) as stored:
        np.testing.assert_array_equal(stored["trace_error"], trace["error"])


def test_a_bomb_is_refused_before_anything_is_unpacked(arrays, path, small_limits, monkeypatch):
    np.savez_compressed(path, **arrays | {"trial_spins": np.ones((10**6, 6), np.int8)})
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(InputError, match="would unpack to 6 MB"):
        mfbcim.load_result(path)
