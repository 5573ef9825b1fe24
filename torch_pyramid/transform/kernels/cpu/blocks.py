"""Neighbouring numbers as one value in vector registers.

The compiler vectorises long loops of arithmetic well, but not short moves, transposes, or sums that
should stay in registers. Those use blocks. A `size` must be a constant, and a `place` counts
the numbers of a contiguous array, whatever its shape.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

# Each maps types to a signature and a builder. Callers pass all its arguments but the first.
instruction: Callable[..., Any] = intrinsic
VECTOR = 8
_INDEX = ir.IntType(32)
_ZIP = (0, 8, 1, 9, 4, 12, 5, 13)


class _Block(types.Type):
    def __init__(self, dtype: Any, size: int) -> None:
        self.dtype, self.size = dtype, size
        super().__init__(f"Block({dtype}, {size})")


@register_model(_Block)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, block: _Block) -> None:
        number = manager.lookup(block.dtype).get_value_type()
        super().__init__(manager, block, ir.VectorType(number, block.size))


def _address(context: Any, builder: Any, kind: Any, numbers: Any, place: Any, size: int) -> Any:
    """Of `numbers[place : place + size]`. `NUMBA_BOUNDSCHECK` covers both of its ends."""
    array = context.make_array(kind)(context, builder, numbers)
    if context.enable_boundscheck:
        for end in (place, builder.add(place, place.type(size - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    first = builder.gep(array.data, [place])
    vector = ir.VectorType(context.get_value_type(kind.dtype), size)
    return builder.bitcast(first, vector.as_pointer())


@instruction(prefer_literal=True)
def block_at(_: Any, numbers: Any, place: Any, size: Any) -> Any:
    """`numbers[place : place + size]`."""

    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        address = _address(context, builder, numbers, given[0], given[1], size.literal_value)
        return builder.load(address, align=1)

    return _Block(numbers.dtype, size.literal_value)(numbers, types.intp, size), build


@instruction
def put_block(_: Any, numbers: Any, place: Any, block: Any) -> Any:
    """The inverse of `block_at`."""

    def build(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(
            given[2], _address(context, builder, numbers, given[0], given[1], block.size), align=1
        )

    return types.void(numbers, types.intp, block), build


@instruction
def scaled(_: Any, weight: Any, block: Any) -> Any:
    """`weight · block`."""

    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        one = builder.insert_element(given[1], given[0], _INDEX(0))
        return builder.fmul(
            _shuffled(builder, one, one, [0] * block.size), given[1], flags=["contract"]
        )

    return block(block.dtype, block), build


@instruction
def summed(_: Any, first: Any, second: Any) -> Any:
    """`first + second`."""

    def build(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.fadd(*given, flags=["contract"])

    return first(first, first), build


def _shuffled(builder: Any, first: Any, second: Any, picks: Iterable[int]) -> Any:
    """Numbers picked from two vectors, counted through the first and then the second."""
    indices = list(picks)
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(indices))(indices))


def _addresses(context: Any, builder: Any, kind: Any, *given: Any) -> list[Any]:
    numbers, places, shift, size = given
    return [
        _address(context, builder, kind, numbers, builder.add(place, shift), size)
        for place in cgutils.unpack_tuple(builder, places)
    ]


def _transposed(builder: Any, vectors: list[Any]) -> list[Any]:
    """Four vectors are two 4 × 4 matrices side by side. Two rounds of zipping transpose both."""
    for _ in range(2):
        vectors = [
            _shuffled(builder, vectors[n], vectors[n + 2], (half + pick for pick in _ZIP))
            for n in (0, 1)
            for half in (0, 2)
        ]
    return vectors


@instruction
def gather(
    _: Any, rows: Any, columns: Any, across: Any, array: Any, places: Any, along: Any
) -> Any:
    """`rows[columns[k] + across + n] = array[places[n] + along + k]`, for n < 8 and k < 4."""
    size = len(columns)

    def build(context: Any, builder: Any, _: Any, given: Any) -> None:
        points = [
            builder.load(at, align=1)
            for at in _addresses(context, builder, array, *given[3:], size)
        ]
        picks = [first + min(k, size - 1) for first in (0, size) for k in range(4)]
        pairs = [_shuffled(builder, points[n], points[n + 4], picks) for n in range(4)]
        targets = _addresses(context, builder, rows, *given[:3], VECTOR)
        for vector, target in zip(_transposed(builder, pairs), targets, strict=False):
            builder.store(vector, target, align=1)

    return types.void(rows, columns, types.intp, array, places, types.intp), build


@instruction
def scatter(
    _: Any, rows: Any, columns: Any, across: Any, array: Any, places: Any, along: Any
) -> Any:
    """The inverse of `gather`."""
    size = len(columns)

    def build(context: Any, builder: Any, _: Any, given: Any) -> None:
        vectors = [
            builder.load(at, align=1)
            for at in _addresses(context, builder, rows, *given[:3], VECTOR)
        ]
        pairs = _transposed(builder, vectors + vectors[-1:] * (4 - size))
        for n, target in enumerate(_addresses(context, builder, array, *given[3:], size)):
            pair, first = pairs[n % 4], n // 4 * 4
            builder.store(
                _shuffled(builder, pair, pair, range(first, first + size)), target, align=1
            )

    return types.void(rows, columns, types.intp, array, places, types.intp), build
