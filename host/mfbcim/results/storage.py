"""A run in one file: an archive that `numpy.load` opens unaided, or NetCDF if its name says so.

Both kinds hold `format_version` and what `contents.py` lists. They are told apart by their content.
"""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError
from ..files.atomic import writing
from ..files.source import ZIP, about, open_stream, read_bytes
from ..jobs.calibration import Calibration
from ..jobs.job import Job, Sampling, Tracing
from ..jobs.settings import Settings
from ..problems.problem import LARGEST_WEIGHT, Problem
from .archive import Archive, Rows, holds_zip, open_archive, write_archive
from .contents import (
    GROUPS,
    JOB_FACTS,
    PROBLEM_ARRAYS,
    RESULT_FACTS,
    TRIAL_NUMBERS,
    VERSION,
    plain_arrays,
    run_text,
)
from .netcdf import (
    HDF5,
    NetcdfArrays,
    holds_netcdf_run,
    is_netcdf_name,
    open_netcdf,
    write_netcdf,
)
from .packed_spins import PackedSpins
from .recording import StackedSamples
from .records import RecordedTrial, words_of
from .result import Result
from .stored_form import check_arrays, checked_fields, damaged

Arrays = Archive | NetcdfArrays
_MAGICS = (*ZIP, HDF5)  # what the two kinds of file begin with
_MAGIC_BYTES = max(map(len, _MAGICS))


def _label(stored: Any) -> Any:
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


def _archive_members(result: Result) -> dict[str, Rows]:
    members: dict[str, Rows] = {
        "format_version": np.array(VERSION),
        "run": np.array(run_text(result)),
        "trial_spins": result.held_spins,
        **plain_arrays(result),
    }
    if result.job.record:
        members["recording_samples"] = StackedSamples(list(result.recorded.values()), result.job)
    return members


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Store a run, whole or not at all: as NetCDF if `path` ends in .nc, or else as an .npz.

    Raises:
        InputError: The file cannot be written.
        DeviceError: NetCDF was asked for, and the extra `xarray` is not installed.
    """
    with writing(path) as file:
        if is_netcdf_name(path):
            write_netcdf(file, result)
        else:
            write_archive(file, _archive_members(result))


def _are_those_of_a_run(names: Iterable[str]) -> bool:
    """Two of its three marks will do, so that a run which has lost one is called damaged."""
    return len({"format_version", "run", "trial_spins"}.intersection(names)) >= 2


@contextmanager
def _seekable(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give the file's content. A run that is piped in, or was packed again, is read whole."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(_MAGIC_BYTES).startswith(_MAGICS):
                yield file
                return
    yield io.BytesIO(read_bytes(path))


def is_stored_run(path: str | os.PathLike[str]) -> bool:
    if not os.path.isfile(path):  # to look into a pipe would use it up
        return False
    try:
        with open_stream(path) as stream:
            if not stream.read(_MAGIC_BYTES).startswith(_MAGICS):
                return False
        with _seekable(path) as file:
            if holds_netcdf_run(file):
                return True
            names = zipfile.ZipFile(file).namelist()
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        return False
    return _are_those_of_a_run(name.removesuffix(".npy") for name in names)


def _check_version(archive: Arrays) -> None:
    if "format_version" not in archive.names:
        raise damaged("it has no array format_version")
    shape, _, dtype = archive.layout("format_version")
    if shape or dtype.kind not in "iu":
        raise damaged("format_version must be one whole number")
    # Earlier versions lack only fields that have defaults, and settings that change nothing.
    stored = int(archive.read("format_version"))
    if stored not in range(1, VERSION + 1):
        raise InputError(
            f"it has format version {stored}, and this mfbcim reads up to {VERSION}; upgrade mfbcim"
        )


def _read_job(archive: Arrays, run: dict[str, Any]) -> Job:
    arrays: dict[str, Any] = {name: archive.read(name) for name in PROBLEM_ARRAYS}
    problem = Problem(**run["problem"], **arrays, labels=_label(run["labels"]))
    calibration = run["calibration"]
    return Job(
        problem,
        Settings().changed(run["settings"]),
        **{name: run[name] for name in JOB_FACTS},
        tracing=run["tracing"] and Tracing(**run["tracing"]),
        sampling=run["sampling"] and Sampling(**run["sampling"]),
        calibration=None if calibration is None else Calibration.from_dict(calibration),
    )


def _read_spins(archive: Arrays, n: int) -> PackedSpins:
    """Pack them as they are read, so that a run opens in as little memory as it was made in."""
    words = [words_of(np.zeros((0, n)))]
    for block in archive.row_blocks("trial_spins"):
        if not (np.abs(block) == 1).all():
            raise damaged("trial_spins must hold +1 and -1")
        words.append(words_of(block))
    return PackedSpins(np.concatenate(words), n)


def _read_group(archive: Arrays, group: str) -> dict[str, np.ndarray]:
    prefix = f"{group}_"
    names = [name for name in archive.names if name.startswith(prefix)]
    return {name.removeprefix(prefix): archive.read(name) for name in names}


def _read_recorded(archive: Arrays, job: Job, indices: np.ndarray) -> dict[int, RecordedTrial]:
    """Return the recording of each trial that has one, by its index."""
    name = "recording" if isinstance(archive, NetcdfArrays) else "recording_samples"
    if name not in archive.names:
        raise damaged(f"it has no array {name}")
    held_trials, round_trips, _ = archive.layout(name).shape
    lengths, units = archive.read("recording_lengths"), archive.read("recording_units")
    if round_trips != job.round_trips or ((lengths < 0) | (lengths > round_trips)).any():
        raise damaged(f"{name} and recording_lengths do not fit trials of {job.round_trips} trips")
    if (np.diff(indices) <= 0).any():
        raise damaged("trial_indices must rise")
    places = np.flatnonzero(lengths).tolist()
    if not all(int(indices[place]) in job.recorded_trials and units[place] > 0 for place in places):
        raise damaged("recording_lengths and recording_units do not fit the trials to record")

    if isinstance(archive, NetcdfArrays):
        trials = [archive.recorded_trial(k, int(lengths[k]), float(units[k])) for k in places]
    elif held_trials == len(places):
        blocks = zip(archive.read(name), places, strict=True)
        trials = [RecordedTrial(block[: lengths[k]], float(units[k])) for block, k in blocks]
    else:
        raise damaged(f"{name} has {held_trials} trials, and recording_lengths {len(places)}")
    for trial in trials:
        extremes = float(trial.samples.min()), float(trial.samples.max())
        if not all(abs(sample * trial.unit) <= LARGEST_WEIGHT for sample in extremes):
            raise damaged(f"{name} has amplitudes that are not finite, or are far too large")
    return dict(zip(indices[places].tolist(), trials, strict=True))


def _read_result(archive: Arrays) -> Result:
    check_arrays(archive.names, archive.layout)
    run = checked_fields(json.loads(str(archive.read("run"))))
    job = _read_job(archive, run)
    facts: dict[str, Any] = {name: run[name] for name in RESULT_FACTS}
    facts |= {name: archive.read(name).astype(np.int64, copy=False) for name in TRIAL_NUMBERS}
    facts["trial_spins"] = _read_spins(archive, job.problem.n)
    facts |= {group: _read_group(archive, group) for group in GROUPS}
    if job.record:
        facts["recorded"] = _read_recorded(archive, job, facts["trial_indices"])
    if len(run["trial_flags"]) not in (0, len(facts["trial_indices"])):
        raise damaged("its flags are not one list for each trial")
    result = Result(
        job,
        **facts,
        faults=tuple(run["faults"]),
        trial_flags=tuple(map(tuple, run["trial_flags"])),
        written_by=run["mfbcim"],
        start_time=run["start_time"] and datetime.fromisoformat(run["start_time"]),
    )
    with np.errstate(over="ignore"):
        if not np.isfinite(job.problem.energy_of(result.trial_values)).all():
            raise damaged("its problem's offset and slope give values that are not finite")
    return result


@contextmanager
def _open_arrays(path: str | os.PathLike[str]) -> Iterator[Arrays | None]:
    """Give None if the file is of neither kind."""
    with _seekable(path) as file:
        if holds_zip(file):
            with open_archive(file) as archive:
                yield archive
        elif holds_netcdf_run(file):
            with open_netcdf(file) as variables:
                yield variables
        else:
            yield None


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a run that `save_result` or `mfbcim solve --out` stored, whatever the file's name.

    Raises:
        InputError: The file is no stored run, is damaged, or is of a later format.
        DeviceError: It is NetCDF, and the extra `xarray` is not installed.
    """
    with about(path), _open_arrays(path) as archive:
        if archive is None or not _are_those_of_a_run(archive.names):
            raise InputError("this is not a run stored by `mfbcim solve --out`")
        _check_version(archive)
        try:
            return _read_result(archive)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
            raise damaged(repr(error)) from None
