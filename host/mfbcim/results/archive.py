"""An .npz of any size, written and read a block at a time.

A small hostile archive can unpack to a huge one. So an archive may unpack to MAX_BYTES, or to
MAX_RATIO times its own size if that is more. The writer sees to it that its archives pass.
"""

import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from ..errors import InputError
from ..files.source import MAX_BYTES, ZIP
from ..problems.readers.npy import Layout, check_numeric, read_layout
from .packed_spins import PackedSpins
from .recording import StackedSamples

MAX_RATIO = 100
_BLOCK_BYTES = 1 << 20
# The quickest. A scheduler gives a job only seconds between its signal and its end.
_COMPRESSION_LEVEL = 1
_SUFFIX = ".npy"


# An array, or what stands in for a bulky one and gives some of its rows at a time.
Rows = np.ndarray | PackedSpins | StackedSamples


def least_file_bytes(unpacked: int) -> int:
    """Return the size that a file must have, to be allowed to unpack to so many bytes."""
    return 0 if unpacked <= MAX_BYTES else -(-unpacked // MAX_RATIO)


def check_unpacked_size(unpacked: int, file_bytes: int) -> None:
    if file_bytes < least_file_bytes(unpacked):
        raise InputError(
            f"it would unpack to {unpacked // 10**6:,} MB, which is over "
            f"{MAX_BYTES // 10**6} MB and over {MAX_RATIO} times its size"
        )


def rows_in_a_block(shape: tuple[int, ...], dtype: np.dtype) -> int:
    row_bytes = math.prod(shape[1:]) * dtype.itemsize
    return max(1, _BLOCK_BYTES // max(1, row_bytes))


def _write_member(archive: zipfile.ZipFile, entry: str | zipfile.ZipInfo, array: Rows) -> None:
    shape, descr = array.shape, npy_format.dtype_to_descr(array.dtype)
    rows = array if shape else np.atleast_1d(np.asarray(array))
    step = rows_in_a_block(shape, array.dtype)
    with archive.open(entry, "w", force_zip64=True) as member:
        header = {"descr": descr, "fortran_order": False, "shape": shape}
        npy_format.write_array_header_1_0(member, header)
        for start in range(0, len(rows), step):
            member.write(rows[start : start + step].tobytes())


def write_archive(file: BinaryIO, arrays: Mapping[str, Rows]) -> None:
    """Write what `numpy.savez_compressed` would, and pad it if it packs too well to be read."""
    with zipfile.ZipFile(
        file, "w", zipfile.ZIP_DEFLATED, compresslevel=_COMPRESSION_LEVEL
    ) as archive:
        for name, array in arrays.items():
            _write_member(archive, name + _SUFFIX, array)
        unpacked = sum(entry.file_size for entry in archive.infolist())
        packed = sum(entry.compress_size for entry in archive.infolist())
        if packed < least_file_bytes(unpacked):
            # The padding counts in the unpacked size too, hence one less than the ratio.
            padding = np.broadcast_to(np.uint8(0), unpacked // (MAX_RATIO - 1) + 1)
            uncompressed = zipfile.ZipInfo("padding" + _SUFFIX)
            _write_member(archive, uncompressed, padding)


class Archive:
    """The arrays of an open .npz. Nothing is unpacked until it is asked for, or ever unpickled."""

    def __init__(self, archive: zipfile.ZipFile, file_bytes: int) -> None:
        self._archive = archive
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(_SUFFIX)]
        self._entries = {entry.filename.removesuffix(_SUFFIX): entry for entry in entries}
        check_unpacked_size(sum(entry.file_size for entry in entries), file_bytes)
        # Only these two methods unpack no more than they are asked for.
        if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
            raise InputError("the archive uses an unusual compression")

    @property
    def names(self) -> list[str]:
        return list(self._entries)

    @contextmanager
    def _opened(self, name: str) -> Iterator[tuple[Layout, IO[bytes]]]:
        entry = self._entries[name]
        with self._archive.open(entry) as member:
            layout = read_layout(member)  # type: ignore[arg-type]
            check_numeric(layout, "biufcSU")
            held = entry.file_size - member.tell()
            if math.prod(layout.shape) * layout.dtype.itemsize != held:
                raise InputError(f"{name} promises shape {layout.shape}, but has {held:,} bytes")
            yield layout, member

    def layout(self, name: str) -> Layout:
        """Return an array's shape and type, from its header alone."""
        with self._opened(name) as (layout, _):
            return layout

    def read(self, name: str) -> np.ndarray:
        with self._opened(name) as (layout, member):
            array = np.empty(math.prod(layout.shape), layout.dtype)
            data = array.view(np.uint8)
            for start in range(0, len(data), _BLOCK_BYTES):
                block = data[start : start + _BLOCK_BYTES]
                block[:] = np.frombuffer(member.read(len(block)), np.uint8, len(block))
        return array.reshape(layout.shape, order="F" if layout.fortran_order else "C")

    def row_blocks(self, name: str) -> Iterator[np.ndarray]:
        """Yield the rows of a matrix, some at a time."""
        with self._opened(name) as ((shape, fortran_order, dtype), member):
            if fortran_order:
                yield self.read(name)
                return
            (rows, columns), step = shape, rows_in_a_block(shape, dtype)
            for start in range(0, rows, step):
                count = min(step, rows - start) * columns
                data = member.read(count * dtype.itemsize)
                yield np.frombuffer(data, dtype, count).reshape(-1, columns)


def holds_zip(file: BinaryIO) -> bool:
    file.seek(0)
    return file.read(len(ZIP[0])) in ZIP


@contextmanager
def open_archive(file: BinaryIO) -> Iterator[Archive]:
    file_bytes = file.seek(0, os.SEEK_END)
    try:
        with zipfile.ZipFile(file) as archive:
            yield Archive(archive, file_bytes)
    except InputError:
        raise
    except (zipfile.BadZipFile, RuntimeError, ValueError, OverflowError) as error:
        raise InputError(f"the archive cannot be unpacked ({error})") from None
