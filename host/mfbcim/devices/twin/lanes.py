"""Numba types for a vector register, which holds one integer for each of LANES trials.

The integers have 32 bits (`Lanes`) or 16 (`Halves`). `halves.py` converts between the two.

Numba widens every integer operation to 64 bits, which defeats the compiler's vectoriser. These
operations are LLVM vector instructions from the start, so they use whatever vector unit the CPU
has. Those with a Python body also take NumPy arrays, which is how testbenches call the twin's
arithmetic a block at a time.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .parts import inline

LANES = 16
LANE_BITS = 32
TRUE = -1  # a mask's value in a lane where its condition holds
SIGN = LANE_BITS - 1  # a right shift by this gives a mask of the negative lanes
PLACE_BYTES = 8  # see `load_at`
_CACHE_LINE_BYTES = 64
_WIDE_LIMIT = 1 << 30  # leaves room in a lane to add a field's term
I8, I16, I32, I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
VECTOR = ir.VectorType(I32, LANES)

Lanes = Any  # in annotations: a vector register, a NumPy array or a plain integer
Halves = Any  # in annotations: a vector register of 16-bit integers


class _LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element, self.vector = element, ir.VectorType(ir.IntType(element.bitwidth), LANES)
        super().__init__(name=f"Lanes{LANES}x{element.bitwidth}")


lanes_type, halves_type = _LanesType(types.int32), _LanesType(types.int16)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, lanes.vector)


def indices(values: Any) -> Any:
    """An LLVM constant vector of these 32-bit integers, such as a shuffle takes."""
    values = list(values)
    return ir.Constant(ir.VectorType(I32, len(values)), values)


def uniform(value: int, vector: Any = VECTOR) -> Any:
    """An LLVM constant of the type `vector`, with `value` in every element."""
    return ir.Constant(vector, [value] * vector.count)


def as_vector(context: Any, builder: Any, kind: Any, value: Any, wanted: Any) -> Any:
    """Emit an operand as a vector: a scalar is copied into every lane of the type `wanted`."""
    if isinstance(kind, _LanesType):
        return value
    scalar = context.cast(builder, value, kind, wanted.element)
    one = builder.insert_element(ir.Constant(wanted.vector, None), scalar, I32(0))
    return builder.shuffle_vector(one, one, ir.Constant(VECTOR, None))


def _common_type(kinds: Any) -> Any:
    """The type of the vectors among some operands, or None if they do not go together."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Integer)} or {lanes_type}
    return vectors.pop() if vectors in ({lanes_type}, {halves_type}) else None


def define(
    function: Any, count: int, emit: Callable[..., Any], own: bool = True, makes: Any = None
) -> None:
    """Teach numba a function of `count` operands, which are integers or vectors of one type.

    `emit` takes an LLVM builder and the operands as vectors, and builds the result. That has the
    operands' type, unless `makes` gives another. `own` is false for one of Python's operators,
    which keeps its usual meaning when no operand is a vector.
    """

    def result(*kinds: Any) -> Any:
        common = _common_type(kinds)
        return (makes or common) if common and (own or common in kinds) else None

    # Numba reads the number of arguments from the typing function's own signature.
    typers = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
    }
    type_callable(function)(lambda context: typers[count])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted, pairs = _common_type(signature.args), zip(signature.args, values, strict=True)
        return emit(builder, *(as_vector(context, builder, *pair, wanted) for pair in pairs))

    if own:
        lower_builtin(function, *[types.Any] * count)(lower)
    else:
        for kinds in (
            (_LanesType, _LanesType),
            (_LanesType, types.Integer),
            (types.Integer, _LanesType),
        ):
            lower_builtin(function, *kinds)(lower)


def operation(emit: Callable[..., Any]) -> Callable[[Callable[..., Lanes]], Callable[..., Lanes]]:
    """Decorate a NumPy function, so that under numba it is the vector code that `emit` builds."""

    def decorate(function: Callable[..., Lanes]) -> Callable[..., Lanes]:
        define(function, function.__code__.co_argcount, emit)
        return function

    return decorate


# Python's operators, plain and in place. There is no unary minus, so the kernel writes `0 - x`.
for _name, _instruction in {
    "add": "add",
    "sub": "sub",
    "mul": "mul",
    "and": "and_",
    "or": "or_",
    "xor": "xor",
    "lshift": "shl",
    "rshift": "ashr",
}.items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        define(getattr(operator, _form), 2, getattr(ir.IRBuilder, _instruction), own=False)


@operation(lambda b, x: x)
def spread(x: Lanes) -> Lanes:
    """Copy an integer into every lane."""
    return x


@operation(lambda b, x, y: b.sext(b.icmp_signed("<", x, y), x.type))
def below(x: Lanes, y: Lanes) -> Lanes:
    """A mask of the lanes where x < y."""
    return np.where(x < y, TRUE, 0)


@operation(lambda b, c, x, y: b.select(b.icmp_signed("!=", c, uniform(0, c.type)), x, y))
def where(condition: Lanes, x: Lanes, y: Lanes) -> Lanes:
    """Take x in the lanes where `condition` is not zero, and y in the others."""
    return np.where(condition, x, y)


@operation(lambda b, x, y: b.select(b.icmp_signed("<", x, y), x, y))
def minimum(x: Lanes, y: Lanes) -> Lanes:
    return np.minimum(x, y)


@operation(lambda b, x, y: b.select(b.icmp_signed(">", x, y), x, y))
def maximum(x: Lanes, y: Lanes) -> Lanes:
    return np.maximum(x, y)


@operation(lambda b, x, n: b.or_(b.shl(x, n), b.lshr(x, b.sub(uniform(LANE_BITS), n))))
def rotate(x: Lanes, places: Lanes) -> Lanes:
    """Rotate left by 1 to 31 places. NumPy arrays must be int32."""
    return (x << places) | ((x >> (LANE_BITS - places)) & ((1 << places) - 1))


def _emit_wide_shift(builder: Any, high: Any, low: Any, shift: Any) -> Any:
    wide = ir.VectorType(I64, LANES)
    high, low, shift = (builder.sext(part, wide) for part in (high, low, shift))
    half = builder.lshr(builder.shl(uniform(1, wide), shift), uniform(1, wide))
    value = builder.add(builder.add(builder.shl(high, uniform(16, wide)), low), half)
    value = builder.ashr(value, shift)
    for comparison, limit in ((">", _WIDE_LIMIT), ("<", -_WIDE_LIMIT)):
        bound = uniform(limit, wide)
        value = builder.select(builder.icmp_signed(comparison, value, bound), bound, value)
    return builder.trunc(value, VECTOR)


@operation(_emit_wide_shift)
def wide_shift(high: Lanes, low: Lanes, shift: Lanes) -> Lanes:
    """Shift a sum that is too wide for a lane, and comes in two parts.

    The result is (high * 2^16 + low) / 2^shift, rounded and held within +-2^30.
    """
    value = (np.asarray(high, np.int64) << 16) + low + (1 << shift >> 1)
    return np.clip(value >> shift, -_WIDE_LIMIT, _WIDE_LIMIT)


def _row_type(array: Any) -> Any:
    return halves_type if array.dtype == types.int16 else lanes_type


def _row_pointer(
    context: Any, builder: Any, signature: Any, values: Any, argument: int = 1, stride: int = LANES
) -> Any:
    """Emit a pointer into the array that is a call's first argument.

    It points `stride` elements along for each unit of the call's argument number `argument`.
    """
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[argument], signature.args[argument], types.intp)
    element = cgutils.gep(builder, array.data, builder.mul(index, index.type(stride)))
    return builder.bitcast(element, _row_type(signature.args[0]).vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Load a row of a contiguous int32 or int16 array [rows, LANES]. There is no bounds check."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=2)

    return _row_type(array)(array, row), emit


@intrinsic
def load_at(typing: Any, array: Any, place: Any) -> Any:
    """Load the row that begins `place` times PLACE_BYTES into an array.

    That is the largest unit by which x86 scales an index at no cost.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stride = PLACE_BYTES * I8.width // array.dtype.bitwidth
        pointer = _row_pointer(context, builder, signature, values, stride=stride)
        return builder.load(pointer, align=2)

    return _row_type(array)(array, place), emit


def _load_at_offsets(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Emit a load from a call's int16 array at each of the offsets that follow it in the call."""
    offsets = range(1, len(values))
    places = (
        _row_pointer(context, builder, signature, values, argument=k, stride=1) for k in offsets
    )
    return [builder.load(place, align=2) for place in places]


@intrinsic
def load_pair(typing: Any, array: Any, low: Any, high: Any) -> Any:
    """Load two rows of an int16 array, as the low and the high half of each lane.

    A row is given by its offset in elements, which is its index times LANES.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        interleaved = indices(lane + half * LANES for lane in range(LANES) for half in (0, 1))
        halves = _load_at_offsets(context, builder, signature, values)
        return builder.bitcast(builder.shuffle_vector(*halves, interleaved), VECTOR)

    return lanes_type(array, low, high), emit


@intrinsic
def load_sum(typing: Any, array: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Add four rows of an int16 array, given by their offsets, in the low half of each lane.

    The sum of four 14-bit samples just fits there.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(
            reduce(builder.add, _load_at_offsets(context, builder, signature, values)), VECTOR
        )

    return lanes_type(array, a, b, c, d), emit


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Store a vector, or an integer in every lane. An int16 array takes each lane's low half."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = as_vector(context, builder, signature.args[2], values[2], lanes_type)
        vector = builder.trunc(vector, _row_type(array).vector)
        builder.store(vector, _row_pointer(context, builder, signature, values), align=2)

    return types.void(array, row, value), emit


@inline
def store_where(array: Any, row: int, mask: Lanes, value: Lanes) -> None:
    """Store `value` in the lanes that `mask` picks, and leave the rest of the row as it is."""
    store(array, row, where(mask, value, load(array, row)))


@intrinsic
def any_set(typing: Any, value: Any) -> Any:
    """Whether any lane is not zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("!=", values[0], uniform(0)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.bool_(value), emit


def rows(count: int, kind: type = np.int32) -> np.ndarray:
    """Allocate zeroed rows of lanes, on cache lines that they share with no other thread."""
    spare: np.ndarray = np.zeros(count * LANES + _CACHE_LINE_BYTES, kind)
    start = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[start : start + count * LANES].reshape(count, LANES)
