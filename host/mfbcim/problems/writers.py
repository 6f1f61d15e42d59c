"""Write a generated problem as a file that `load` reads back equal."""

import gzip
import io
from collections.abc import Iterator
from pathlib import PurePath
from typing import IO

import numpy as np

from ..chip.builds import MAX_SPINS
from ..errors import InputError
from .problem import KIND_OF, Problem
from .readers.variables import MATRIX_NAMES

_LINES_AT_ONCE = 1 << 16


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def _triangle(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The upper triangle of the user's own symmetric matrix: J, w or Q."""
    n, rows, cols, weights = problem.n, problem.rows, problem.cols, problem.weights
    if problem.objective != "qubo":
        return rows, cols, -weights if problem.objective == "cut" else weights
    diagonal = (np.bincount(rows, weights, n) + np.bincount(cols, weights, n) - problem.fields) / 2
    rows, cols = np.append(rows, np.arange(n)), np.append(cols, np.arange(n))
    order = np.lexsort((cols, rows))
    return rows[order], cols[order], np.append(-weights / 2, diagonal)[order]


def _constant(problem: Problem) -> float:
    """The value of a QUBO with every variable at 0, which its matrix does not hold."""
    return float(problem.value(-np.ones(problem.n))) if problem.objective == "qubo" else 0.0


def _matrix(problem: Problem) -> np.ndarray:
    rows, cols, values = _triangle(problem)
    matrix = np.zeros((problem.n, problem.n))
    matrix[rows, cols] = matrix[cols, rows] = values
    return matrix


def _text(problem: Problem, separator: str) -> Iterator[str]:
    if problem.objective == "energy" and problem.n <= MAX_SPINS:
        if (problem.weights == 1).all():  # without a title, it could be an adjacency matrix
            yield "# Ising couplings J\n"
        # Above one more row, "0,1" could as well be a heading.
        spelling = repr if problem.n == 2 else _number
        for row in problem.matrix():
            yield separator.join(map(spelling, row.tolist())) + "\n"
        return
    rows, cols, values = _triangle(problem)
    if problem.objective == "qubo":
        yield "# QUBO: minimise x'Qx, where this is the upper triangle of a symmetric Q\n"
        if constant := _constant(problem):
            yield f"# offset {_number(constant)}\n"
    elif problem.objective == "energy":
        yield f"# i{separator}k{separator}J\n"
    elif not len(values):  # alone, the counts could be an edge
        yield f"p{separator}edge{separator}"
    yield f"{problem.n}{separator}{len(values)}\n"
    for start in range(0, len(values), _LINES_AT_ONCE):
        some = (array[start : start + _LINES_AT_ONCE].tolist() for array in (rows, cols, values))
        yield "".join(
            f"{i + 1}{separator}{k + 1}{separator}{_number(value)}\n"
            for i, k, value in zip(*some, strict=True)
        )


def write_problem(problem: Problem, file: IO[bytes] | io.BufferedIOBase, name: str = "") -> None:
    """The ending of `name` chooses the form: .npy, .npz, .csv, .tsv or else text; then .gz."""
    path = PurePath(name.lower())
    if path.suffix == ".gz":
        with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
            write_problem(problem, packed, path.stem)
    elif path.suffix in (".mat", ".mtx", ".xlsx", ".json", ".zip"):
        raise InputError(f"{path.suffix} files are not written; use .txt, .csv, .npy or .npz")
    elif path.suffix in (".npy", ".npz") and problem.n > MAX_SPINS:
        raise InputError(
            f"{path.suffix} is written as a whole matrix, which has at most {MAX_SPINS:,} columns; "
            "use .txt or .txt.gz, which list the couplings"
        )
    elif path.suffix == ".npy":
        if problem.objective != "energy":
            raise InputError("an .npy file reads back as Ising couplings; use .npz or .txt")
        np.lib.format.write_array(file, problem.matrix())
    elif path.suffix == ".npz":
        key = next(key for key, kind in MATRIX_NAMES.items() if kind == KIND_OF[problem.objective])
        arrays = {key: _matrix(problem)}
        if constant := _constant(problem):
            arrays["offset"] = np.array(constant)
        # An archive is patched as it is written, which a pipe or gzip would not allow.
        archive = io.BytesIO()
        np.savez_compressed(archive, **arrays)  # type: ignore[arg-type]
        file.write(archive.getvalue())
    else:
        for text in _text(problem, {".csv": ",", ".tsv": "\t"}.get(path.suffix, " ")):
            file.write(text.encode())
