"""Operations on the halves and nibbles of a lane.

LLVM does not find x86's instructions for these by itself, so they are named where the CPU has
them. Any other CPU gets the same integers from plain vector code.
"""

import platform
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from .lanes import I8, I16, I32, LANES, VECTOR, Lanes, define, indices, operation, uniform

NIBBLE_BITS, BYTE_BITS, HALF_BITS = 4, 8, 16
NIBBLE_MASK, LOW_BYTE, LOW_HALF = 0xF, 0xFF, 0xFFFF
BOTH_HALVES = 0x0001_0001  # a one in each half, so that `dot` with it adds the halves
ALL_BYTES = 0x0101_0101  # a one in each byte
_HALF_SIGN = 0x8000
# A noise level is split into two bytes, as this times a coarse digit plus a fine one. The sum of
# two coarse digits, or of two fine ones, still fits a byte.
_COARSE = 64


class _InstructionSet(NamedTuple):
    """The names that LLVM gives to three instructions of one x86 vector unit."""

    lanes: int  # in one register
    dot_halves: str
    shuffle_bytes: str
    dot_bytes: str


# By the CPU's feature, the widest first.
_X86 = {
    "+avx512bw": _InstructionSet(
        lanes=16,
        dot_halves="avx512.pmaddw.d.512",
        shuffle_bytes="avx512.pshuf.b.512",
        dot_bytes="avx512.pmaddubs.w.512",
    ),
    "+avx2": _InstructionSet(
        lanes=8,
        dot_halves="avx2.pmadd.wd",
        shuffle_bytes="avx2.pshuf.b",
        dot_bytes="avx2.pmadd.ub.sw",
    ),
    "+ssse3": _InstructionSet(
        lanes=4,
        dot_halves="sse2.pmadd.wd",
        shuffle_bytes="ssse3.pshuf.b.128",
        dot_bytes="ssse3.pmadd.ub.sw.128",
    ),
}


def _instructions() -> _InstructionSet | None:
    """The widest x86 vector unit that numba compiles for, or None if there is none."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return None
    _triple, _cpu, features = cpu_target.target_context.codegen().magic_tuple()
    return next((x86 for feature, x86 in _X86.items() if feature in features.split(",")), None)


def has_avx2() -> bool:
    """Whether one register holds a vector of `Halves`."""
    x86 = _instructions()
    return x86 is not None and x86.lanes >= _X86["+avx2"].lanes


def has_wide_registers() -> bool:
    """Whether one register holds all the lanes."""
    x86 = _instructions()
    return x86 is not None and x86.lanes == LANES


def _elements(vector: Any, kind: Any) -> Any:
    """The type that has the same bits as the type `vector`, in elements of the type `kind`."""
    return ir.VectorType(kind, vector.count * vector.element.width // kind.width)


def _call(builder: Any, instruction: str, kinds: tuple[Any, Any], *operands: Any) -> Any:
    """Emit an x86 instruction for each register that the operands fill, and join the results.

    `instruction` is a field of `_InstructionSet`. `kinds` has the type of the elements that it
    takes, and of those that it makes.
    """
    x86, words = _instructions(), _elements(operands[0].type, I32)
    assert x86 is not None
    if x86.lanes > words.count:  # `Halves` fill only half of AVX-512's register
        x86 = _X86["+avx2"]
    register = ir.VectorType(I32, x86.lanes)
    given, made = (_elements(register, kind) for kind in kinds)
    signature = ir.FunctionType(made, [given] * len(operands))
    name = f"llvm.x86.{getattr(x86, instruction)}"
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    parts, sources = [], [builder.bitcast(operand, words) for operand in operands]
    for start in range(0, words.count, x86.lanes):
        lanes = indices(range(start, start + x86.lanes))
        inputs = [builder.bitcast(builder.shuffle_vector(v, v, lanes), given) for v in sources]
        parts.append(builder.bitcast(builder.call(function, inputs), register))
    while len(parts) > 1:
        both = indices(range(2 * parts[0].type.count))
        parts = [builder.shuffle_vector(*parts[k : k + 2], both) for k in range(0, len(parts), 2)]
    return builder.bitcast(parts[0], operands[0].type)


def _add(builder: Any, kind: Any, x: Any, y: Any) -> Any:
    """Emit the sum of two vectors as elements of the type `kind`, with no carry between them."""
    elements = _elements(x.type, kind)
    return builder.bitcast(builder.add(*(builder.bitcast(v, elements) for v in (x, y))), x.type)


def _emit_dot(builder: Any, x: Any, y: Any) -> Any:
    if _instructions():
        return _call(builder, "dot_halves", (I16, I32), x, y)
    half = uniform(HALF_BITS)
    low = builder.mul(*(builder.ashr(builder.shl(v, half), half) for v in (x, y)))
    return builder.add(low, builder.mul(*(builder.ashr(v, half) for v in (x, y))))


@operation(_emit_dot)
def dot(x: Lanes, y: Lanes) -> Lanes:
    """Multiply the signed 16-bit halves of two words, low by low and high by high, and add."""
    x_low, y_low = (((word & LOW_HALF) ^ _HALF_SIGN) - _HALF_SIGN for word in (x, y))
    return x_low * y_low + (x >> HALF_BITS) * (y >> HALF_BITS)


def _emit_dot_bytes(builder: Any, x: Any, y: Any) -> Any:
    """Emit, for each half, the sum of its two unsigned bytes in x times its signed ones in y."""
    if _instructions():
        return _call(builder, "dot_bytes", (I8, I16), x, y)
    halves = ir.VectorType(I16, 2 * LANES)
    x, y, byte = builder.bitcast(x, halves), builder.bitcast(y, halves), uniform(BYTE_BITS, halves)
    low = builder.mul(
        builder.and_(x, uniform(LOW_BYTE, halves)), builder.ashr(builder.shl(y, byte), byte)
    )
    high = builder.mul(builder.lshr(x, byte), builder.ashr(y, byte))
    return builder.bitcast(builder.add(low, high), VECTOR)


def add_byte_products(halves: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """Add to each half the products of its two bytes in x (unsigned) and y (signed).

    The sums must fit 16 bits.
    """
    raise NotImplementedError("only under numba")


define(add_byte_products, 3, lambda b, halves, x, y: _add(b, I16, halves, _emit_dot_bytes(b, x, y)))


def _shuffled_sums(builder: Any, entries: np.ndarray, bits: Any) -> Any:
    """Emit `nibble_sums` with x86's shuffle of bytes, which is a look-up in a table of 16."""
    as_bytes, as_halves = _elements(bits.type, I8), _elements(bits.type, I16)
    shifted = builder.lshr(builder.bitcast(bits, as_halves), uniform(NIBBLE_BITS, as_halves))
    low_nibbles = uniform(NIBBLE_MASK, as_bytes)
    nibbles = [builder.and_(builder.bitcast(v, as_bytes), low_nibbles) for v in (bits, shifted)]
    sums = []
    for weight, digits in zip((_COARSE, 1), divmod(entries, _COARSE), strict=True):
        table = ir.Constant(as_bytes, np.resize(digits, as_bytes.count).tolist())
        found = [_call(builder, "shuffle_bytes", (I8, I8), table, n) for n in nibbles]
        operands = uniform(weight, as_bytes), builder.add(*found)
        sums.append(_call(builder, "dot_bytes", (I8, I16), *operands))
    return builder.bitcast(_add(builder, I16, *sums), bits.type)


def _plain_sums(builder: Any, entries: np.ndarray, bits: Any) -> Any:
    """Emit `nibble_sums` for any CPU. It looks up a byte at a time, in a table of 256 sums."""
    pairs = np.add.outer(entries, entries).ravel().tolist()
    kind = ir.ArrayType(I16, len(pairs))
    name = builder.module.get_unique_name("nibble_pairs")
    table = cgutils.global_constant(builder, name, ir.Constant(kind, pairs))
    data = builder.bitcast(bits, _elements(bits.type, I8))
    halves = uniform(0, _elements(bits.type, I16))
    for half in range(halves.type.count):
        places = (
            builder.zext(builder.extract_element(data, I32(2 * half + k)), I32) for k in (0, 1)
        )
        found = [builder.load(builder.gep(table, [I32(0), place])) for place in places]
        halves = builder.insert_element(halves, builder.add(*found), I32(half))
    return builder.bitcast(halves, bits.type)


def nibble_sums(levels: tuple[int, ...]) -> Callable[[Lanes], Lanes]:
    """Make the operation that turns random bits into noise.

    Each nibble of a word picks one of the 16 `levels`, and each half of the result is the sum of
    the four levels that were picked in that half. It takes `Halves` too.
    """
    entries = np.array(levels, np.int64)

    def emit(builder: Any, bits: Any) -> Any:
        if _instructions():
            return _shuffled_sums(builder, entries, bits)
        return _plain_sums(builder, entries, bits)

    @operation(emit)
    def sums(bits: Lanes) -> Lanes:
        places = range(0, HALF_BITS, NIBBLE_BITS)
        low, high = (
            sum(entries[(half >> place) & NIBBLE_MASK] for place in places)
            for half in (bits, bits >> HALF_BITS)
        )
        return (low & LOW_HALF) | (high << HALF_BITS)

    return sums
