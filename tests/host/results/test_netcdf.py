"""Runs as Datasets and NetCDF files, and recordings in both kinds of file."""

import gzip
import io
import sys
from dataclasses import fields, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import mfbcim
from mfbcim import DeviceError, InputError, Problem, Sampling, Tracing
from mfbcim.cli import main
from mfbcim.problems.generate import sherrington_kirkpatrick
from mfbcim.results import archive, netcdf
from mfbcim.results.records import RunLog
from mfbcim.results.result import Result

SK = replace(sherrington_kirkpatrick(12, 3), labels=tuple("abcdefghijkl"))
SOLVE = ["solve", "sk.npy", "--trials", "3", "--round-trips", "9", "--seed", "1", "--record", "2"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("sk.npy", SK.matrix())


@pytest.fixture(scope="module")
def result():
    """Its trials have rules with different full scales, and some reach the target."""
    watch = {"tracing": Tracing(3, (1, 2)), "sampling": Sampling(-30, 0, 4), "record": 14}
    options = {"trials": 16, "first_trial": 3, "round_trips": 30, "seed": 1}
    best = mfbcim.solve(SK, **options).best_value
    result = mfbcim.solve(SK, target=best, **watch, **options)
    assert len({trial.unit for trial in result.recorded.values()}) > 1
    assert np.isnan(result.recording).any()
    return replace(result, bitstream="0123abcd", trial_flags=(("slip",), *[()] * 15))


@pytest.fixture(scope="module")
def netcdf_bytes(result, tmp_path_factory):
    result.save(path := tmp_path_factory.mktemp("stored") / "run.nc")
    return path.read_bytes()


def assert_same_run(loaded, result):
    for name in {spec.name for spec in fields(result)} - {"written_by", "job"}:
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name), err_msg=name)
    assert loaded.job == result.job
    np.testing.assert_equal(loaded.recording, result.recording)


@pytest.mark.parametrize("name", ["run.npz", "run.nc", "RUN.NC"])
def test_a_run_opens_whole_by_its_content(result, name):
    result.save(name)
    data = Path(name).read_bytes()
    assert data.startswith(b"PK" if name == "run.npz" else b"\x89HDF")
    for disguised in (data, gzip.compress(data, 1)):
        Path("other.dat").write_bytes(disguised)
        loaded = mfbcim.load_result("other.dat")
        assert_same_run(loaded, result)
        assert {trial.samples.dtype for trial in loaded.recorded.values()} == {np.dtype(np.int16)}


@pytest.mark.parametrize("name", ["run.npz", "run.nc"])
@pytest.mark.parametrize(
    ("device", "options"),
    [
        ("reference", {"record": 2, "settings": {"gain": [(0, 1), (0.6, 1), (1, 0)]}}),
        ("twin", {"tracing": Tracing()}),
    ],
    ids=["floats and a schedule", "no recording and no traced pulse"],
)
def test_a_run_with_odd_labels_and_no_couplings_opens_whole(name, device, options):
    labels = ((0, "é"), "x\0\udce9", 2**70)
    problem = Problem.from_couplings(3, [], [], [], [1, -1, 1], labels=labels, name="\udce9")
    result = mfbcim.solve(problem, device, trials=2, round_trips=5, preset="paper", **options)
    result.save(name)
    assert_same_run(mfbcim.load_result(name), result)


@pytest.mark.parametrize("name", ["run.npz", "run.nc"])
def test_a_run_that_finished_no_trial_opens_whole(result, name):
    nothing = Result.gathered(RunLog(result.job), "twin", "auto")
    nothing.save(name)
    assert mfbcim.load_result(name).recording.shape == (0, 30, 12)


def test_an_archive_has_the_samples_as_words_for_numpy(result):
    result.save("run.npz")
    with np.load("run.npz") as run:
        samples, units = run["recording_samples"], run["recording_units"]
    assert samples.dtype == np.int16
    np.testing.assert_array_equal(samples * units[:14, None, None], np.nan_to_num(result.recording))


def test_a_dataset_has_labels_settings_and_provenance(result):
    dataset = result.to_xarray()
    assert dataset.recording.dims == ("trial", "round_trip", "spin")
    np.testing.assert_array_equal(dataset.recording[:14], result.recording)
    assert dataset.recording[14:].isnull().all()
    assert dataset.recording.sel(trial=4, round_trip=1, spin="c") == result.recording[1, 0, 2]
    chosen = dataset.recording.isel(trial=[2, 0], round_trip=slice(None, None, -2), spin=3)
    np.testing.assert_array_equal(chosen, result.recording[[2, 0], ::-2, 3])
    np.testing.assert_array_equal(dataset.trial_spins.sel(spin="b"), result.trial_spins[:, 1])
    assert dataset.trial_rules.values.tolist() == result.trial_rules.tolist()
    facts = {"dt": result.settings.dt, "seed": 1, "bitstream": "0123abcd", "build": result.build}
    assert dataset.attrs.items() >= {**facts, "mfbcim_version": mfbcim.__version__}.items()
    began = datetime.fromisoformat(dataset.attrs["start_time"])
    assert began.utcoffset() == timedelta(0)
    assert timedelta(0) <= datetime.now(timezone.utc) - began < timedelta(days=1)


def test_the_file_is_the_dataset_and_xarray_may_write_it_too(result, netcdf_bytes):
    Path("run.nc").write_bytes(netcdf_bytes)
    xr.testing.assert_identical(xr.load_dataset("run.nc", engine="h5netcdf"), result.to_xarray())
    result.to_xarray().to_netcdf("again.nc", engine="h5netcdf")
    assert_same_run(mfbcim.load_result("again.nc"), result)


def test_a_run_is_known_wherever_its_mark_lies(netcdf_bytes, monkeypatch):
    monkeypatch.setattr(netcdf, "CHUNK", 7)
    assert netcdf.holds_netcdf_run(io.BytesIO(netcdf_bytes))
    assert not netcdf.holds_netcdf_run(io.BytesIO(netcdf_bytes.replace(b"mfbcim-run", b"other")))


def test_damaged_bytes_are_refused_or_change_nothing(result, netcdf_bytes):
    rng = np.random.default_rng(0)
    for place in rng.integers(len(netcdf_bytes), size=30):
        data = bytearray(netcdf_bytes)
        data[place] ^= 1 << rng.integers(8)
        Path("run.nc").write_bytes(data[:place] if place % 5 == 0 else data)
        try:
            loaded = mfbcim.load_result("run.nc")
        except InputError:
            continue
        assert_same_run(loaded, result)


@pytest.mark.parametrize("name", ["recording", "recording_units", "weights"])
def test_a_variable_that_is_missing_or_lies_in_another_file_is_named(netcdf_bytes, name):
    for path in ("run.nc", "other.nc"):
        Path(path).write_bytes(netcdf_bytes)
    with h5py.File("run.nc", "a") as file:
        del file[name]
        file[name] = h5py.ExternalLink("other.nc", name)
    with pytest.raises(InputError, match=f"damaged: it has no array {name}$"):
        mfbcim.load_result("run.nc")


def test_a_file_that_packs_too_well_opens_only_with_its_padding(result, netcdf_bytes, monkeypatch):
    monkeypatch.setattr(archive, "MAX_BYTES", 100)
    monkeypatch.setattr(archive, "MAX_RATIO", 1)
    rows = np.zeros((30_000, 2))
    trace = {name: rows if array.ndim == 2 else rows[:, 0] for name, array in result.trace.items()}
    flat = replace(result, trace=trace | {"round_trip": np.arange(30_000)})
    flat.save("run.nc")
    assert_same_run(mfbcim.load_result("run.nc"), flat)
    data = Path("run.nc").read_bytes()
    Path("run.nc").write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match="would unpack to"):
        mfbcim.load_result("run.nc")


def test_the_commands_write_replace_and_read_netcdf(capsys):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf("run.nc", engine="h5netcdf")
    assert main([*SOLVE, "--out", "run.nc"]) == 2
    assert "is not a stored run" in capsys.readouterr().err
    assert main([*SOLVE, "--out", "run.nc", "--force"]) == main([*SOLVE, "--out", "run.nc"]) == 0
    assert mfbcim.load_result("run.nc").recording.shape == (2, 9, 12)
    assert main(["info", "run.nc"]) == main(["replay", "run.nc"]) == 0
    assert "The run began at 20" in capsys.readouterr().out


def test_another_name_is_an_archive_and_the_command_says_so(capsys):
    assert main([*SOLVE, "--out", "run.h5"]) == 0
    assert "run.h5 will be a NumPy archive, which is a zip" in capsys.readouterr().err
    assert np.load("run.h5")["format_version"] == 3
    assert main([*SOLVE, "--out", "run.npz"]) == 0
    assert "note" not in capsys.readouterr().err


@pytest.mark.parametrize("package", ["xarray", "h5netcdf", "h5py"])
def test_without_the_extra_nothing_is_run(result, netcdf_bytes, monkeypatch, capsys, package):
    monkeypatch.setitem(sys.modules, package, None)
    assert main([*SOLVE, "--out", "run.nc"]) == 1
    out, error = capsys.readouterr()
    assert not out and f"needs the Python package {package}" in error and "[xarray]" in error
    Path("old.nc").write_bytes(netcdf_bytes)
    for call in (
        result.to_xarray,
        lambda: result.save("run.nc"),
        lambda: mfbcim.load_result("old.nc"),
    ):
        with pytest.raises(DeviceError, match=package):
            call()
    assert sorted(path.name for path in Path().iterdir()) == ["old.nc", "sk.npy"]
