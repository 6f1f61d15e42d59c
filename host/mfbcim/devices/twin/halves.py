"""Products of 16-bit lanes, and the ways between them and 32-bit lanes.

`Halves` hold their trials in another order than `Lanes` do, because AVX2 widens and narrows each
128 bits of a register apart. Only this file knows that order. The first trial is first in both.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .lanes import LANES, VECTOR, Halves, Lanes, define, halves_type, indices, lanes_type, uniform
from .packed import HALF_BITS, has_avx2
from .parts import inline

# The lane of `Lanes` that each of `Halves` stands for. The same list gives the way back.
_ORDER = (0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7, 12, 13, 14, 15)
HALF_SIGN = HALF_BITS - 1
MAX_HALF = (1 << HALF_SIGN) - 1


def _avx2(builder: Any, instruction: str, x: Any, y: Any) -> Any:
    """Emit an AVX2 instruction that makes `Halves`. LLVM does not always find these by itself."""
    signature = ir.FunctionType(halves_type.vector, [x.type, y.type])
    name = f"llvm.x86.avx2.{instruction}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [x, y])


def joined(low: Halves, high: Halves) -> Lanes:
    """Make each 32-bit lane from its two halves."""
    raise NotImplementedError("only under numba")


def _emit_joined(builder: Any, low: Any, high: Any) -> Any:
    interleaved = indices(lane + half * LANES for lane in _ORDER for half in (0, 1))
    return builder.bitcast(builder.shuffle_vector(low, high, interleaved), VECTOR)


def narrowed(value: Lanes) -> Halves:
    """Hold each lane within 16 bits."""
    raise NotImplementedError("only under numba")


def _emit_narrowed(builder: Any, value: Any) -> Any:
    if has_avx2():
        registers = range(LANES // 2), range(LANES // 2, LANES)
        parts = (builder.shuffle_vector(value, value, indices(lanes)) for lanes in registers)
        return _avx2(builder, "packssdw", *parts)
    for comparison, limit in ((">", MAX_HALF), ("<", -MAX_HALF - 1)):
        bound = uniform(limit)
        value = builder.select(builder.icmp_signed(comparison, value, bound), bound, value)
    halves = builder.trunc(value, halves_type.vector)
    return builder.shuffle_vector(halves, halves, indices(_ORDER))


def high_product(x: Halves, y: Halves) -> Halves:
    """The high half of the product of two signed words."""
    raise NotImplementedError("only under numba")


def unsigned_high_product(x: Halves, y: Halves) -> Halves:
    """The high half of the product of two unsigned words."""
    raise NotImplementedError("only under numba")


def rounded_product(x: Halves, y: Halves) -> Halves:
    """Multiply two signed words, divide by 2^15, and round. A half rounds up."""
    raise NotImplementedError("only under numba")


def _product(
    instruction: str, extend: Callable[..., Any], shift: int = HALF_BITS, addend: int = 0
) -> Callable[..., Any]:
    """Make the emitter of (x y + addend) >> shift, for words that `extend` takes to 32 bits."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        if has_avx2():
            return _avx2(builder, instruction, x, y)
        product = builder.mul(extend(builder, x, VECTOR), extend(builder, y, VECTOR))
        shifted = builder.lshr(builder.add(product, uniform(addend)), uniform(shift))
        return builder.trunc(shifted, halves_type.vector)

    return emit


define(joined, 2, _emit_joined, makes=lanes_type)
define(narrowed, 1, _emit_narrowed, makes=halves_type)
define(high_product, 2, _product("pmulh.w", ir.IRBuilder.sext))
define(unsigned_high_product, 2, _product("pmulhu.w", ir.IRBuilder.zext))
define(rounded_product, 2, _product("pmul.hr.sw", ir.IRBuilder.sext, shift=15, addend=1 << 14))


@inline
def wide_product(x: Halves, y: Halves) -> Lanes:
    """The whole product of two signed words."""
    return joined(x * y, high_product(x, y))


@inline
def widened(value: Halves) -> Lanes:
    """Extend a signed word to 32 bits."""
    return joined(value, value >> HALF_SIGN)


@inline
def split(word: Lanes) -> tuple[Halves, Halves]:
    """The low and the high half of each lane."""
    return narrowed(word << HALF_BITS >> HALF_BITS), narrowed(word >> HALF_BITS)
