"""A run as a NetCDF-4 file, which is HDF5 inside. It holds the Dataset of `dataset.py`.

The packages of the extra `xarray` are imported only once such a file is written or read.
"""

import io
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..chip.formats import SAMPLE
from ..errors import DeviceError, InputError
from ..files.source import CHUNK
from ..problems.readers.npy import Layout
from .archive import check_unpacked_size, least_file_bytes, rows_in_a_block
from .contents import FORMAT, recorded_places
from .records import RecordedTrial
from .result import Result
from .stored_form import damaged

HDF5 = b"\x89HDF\r\n\x1a\n"  # what the file begins with
_SUFFIX = ".nc"
_PACKAGES = ("xarray", "h5netcdf", "h5py")
_ATTRIBUTES = ("format_version", "run")  # these are arrays in an archive
# The quickest compression, and a checksum, so that a damaged file is never misread.
_FILTERS = {"compression": "gzip", "compression_opts": 1, "fletcher32": True}
# Before HDF5 1.10 the index of chunks has no checksum, and a damaged one can crash the library.
_HDF5_VERSIONS = ("v110", "v110")
_AMPLITUDE = np.dtype(np.float64)


def check_extra(user: str) -> None:
    """Raise unless the packages are there. `user` names what needs them."""
    for package in _PACKAGES:
        try:
            import_module(package)
        except ImportError as error:
            raise DeviceError(
                f"{user} needs the Python package {package}, which cannot be imported ({error}); "
                'install mfbcim with its extra, as in `pip install ".[xarray]"`'
            ) from None


def is_netcdf_name(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == _SUFFIX


def holds_netcdf_run(file: BinaryIO) -> bool:
    """Look for the format's name in the bytes, so that a run is known even without the extra.

    HDF5 may put an attribute anywhere in the file.
    """
    file.seek(0)
    if file.read(len(HDF5)) != HDF5:
        return False
    mark, window = FORMAT.encode(), b""
    while block := file.read(CHUNK):
        window = window[-len(mark) :] + block
        if mark in window:
            return True
    return False


def _add_spins(netcdf: Any, result: Result, dimensions: tuple[str, ...]) -> None:
    spins = result.held_spins
    step = min(rows_in_a_block(spins.shape, spins.dtype), max(len(spins), 1))
    variable = netcdf.create_variable(
        "trial_spins", dimensions, np.int8, chunks=(step, result.n), **_FILTERS
    )
    for start in range(0, len(spins), step):
        block = spins[start : start + step]
        variable[start : start + len(block)] = block


def _add_recording(netcdf: Any, result: Result, dimensions: tuple[str, ...]) -> Any:
    """A chunk that is never written takes no room, and reads as NaN."""
    trial_shape = result.job.round_trips, result.n
    step = min(rows_in_a_block(trial_shape, _AMPLITUDE), result.job.round_trips)
    variable = netcdf.create_variable(
        "recording",
        dimensions,
        _AMPLITUDE,
        fillvalue=np.nan,
        chunks=(1, step, result.n),
        **_FILTERS,
    )
    for place, trial in zip(recorded_places(result), result.recorded.values(), strict=True):
        variable[place, : len(trial.samples)] = trial.amplitudes
    return variable


def write_netcdf(file: BinaryIO, result: Result) -> None:
    """The file is made in memory, as HDF5 can neither write to a pipe nor survive a full disk."""
    check_extra("a NetCDF file")
    import h5netcdf
    from xarray.backends import H5NetCDFStore

    from .dataset import RECORDING_ATTRIBUTES, dimensions_of, light_dataset

    dataset, image = light_dataset(result), io.BytesIO()
    # Text of a fixed length lies under HDF5's own checksums, and other text does not.
    dataset.attrs["run"] = np.bytes_(dataset.attrs["run"])
    numeric = [name for name, array in dataset.variables.items() if array.dtype.kind in "iuf"]
    encoding = {name: {**_FILTERS, "_FillValue": None} for name in numeric}
    with h5netcdf.File(image, "w", libver=_HDF5_VERSIONS, decode_vlen_strings=True) as netcdf:
        dataset.dump_to_store(H5NetCDFStore(netcdf), encoding=encoding)
        _add_spins(netcdf, result, dimensions_of("trial_spins"))
        if result.job.record:
            recording = _add_recording(netcdf, result, dimensions_of("recording"))
            recording.attrs.update(RECORDING_ATTRIBUTES)
    file.write(image.getbuffer())

    # HDF5 ignores what follows its end, so a file that packs too well to be read is padded there.
    samples = sum(trial.samples.size for trial in result.recorded.values())
    unpacked = dataset.nbytes + math.prod(result.held_spins.shape) + samples * _AMPLITUDE.itemsize
    file.write(bytes(max(0, least_file_bytes(unpacked) - len(image.getbuffer()))))


class NetcdfArrays:
    """The variables of an open file, behind the methods of an `Archive` and under its limits."""

    def __init__(self, hdf5: Any, file_bytes: int) -> None:
        import h5py

        self._file_bytes, self._unpacked = file_bytes, 0
        self._arrays: dict[str, Any] = {}
        for name in hdf5:
            # A link, or a variable that is stored elsewhere, would read some other file.
            if isinstance(hdf5.get(name, getlink=True), h5py.HardLink):
                item = hdf5[name]
                if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual):
                    self._arrays[name] = item
        for name in set(_ATTRIBUTES).intersection(hdf5.attrs):
            value = np.array(hdf5.attrs[name]).squeeze()  # NetCDF makes a number a list of one
            self._arrays[name] = value.astype(str) if value.dtype.kind in "SO" else value

    @property
    def names(self) -> list[str]:
        return list(self._arrays)

    def layout(self, name: str) -> Layout:
        array = self._arrays[name]
        return Layout(array.shape, False, array.dtype)

    def _allow(self, count: int, dtype: np.dtype) -> None:
        """Count so many more values as unpacked, or refuse them."""
        self._unpacked += count * dtype.itemsize
        check_unpacked_size(self._unpacked, self._file_bytes)

    def read(self, name: str) -> np.ndarray:
        array = self._arrays[name]
        if name not in _ATTRIBUTES:
            self._allow(math.prod(array.shape), array.dtype)
        return array[...]

    def row_blocks(self, name: str) -> Iterator[np.ndarray]:
        """Yield the rows of a matrix, some at a time."""
        array = self._arrays[name]
        self._allow(math.prod(array.shape), array.dtype)
        step = rows_in_a_block(array.shape, array.dtype)
        for start in range(0, len(array), step):
            yield array[start : start + step]

    def recorded_trial(self, place: int, length: int, unit: float) -> RecordedTrial:
        """Read one trial's amplitudes, and turn them back into words if that is what they were."""
        array = self._arrays["recording"]
        self._allow(length * array.shape[2], array.dtype)
        amplitudes = array[place, :length].astype(np.float64, copy=False)
        with np.errstate(all="ignore"):  # what is not finite is refused later
            words = np.rint(amplitudes / unit).clip(SAMPLE.low, SAMPLE.high).astype(np.int16)
            are_words = np.array_equal(words * unit, amplitudes)
        return RecordedTrial(words, unit) if are_words else RecordedTrial(amplitudes, 1.0)


@contextmanager
def open_netcdf(file: BinaryIO) -> Iterator[NetcdfArrays]:
    check_extra("a run that is stored as NetCDF")
    import h5py

    file_bytes = file.seek(0, os.SEEK_END)
    try:
        with h5py.File(file, "r") as hdf5:
            yield NetcdfArrays(hdf5, file_bytes)
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise damaged(f"HDF5 cannot read it ({error})") from None
