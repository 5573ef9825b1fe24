"""The two ends of an entropy-coded channel.

Both have the same methods: the writer takes values and returns them, and the reader ignores what
it is given and returns what was written. So one piece of code describes encoding and decoding.
"""

from typing import Any, Protocol

import numpy as np

from torch_pyramid.codec.container import CodecError, Reader, join
from torch_pyramid.filters.laurent import Array


def _coders() -> Any:
    """constriction has no build for some platforms, and nothing but the codec needs it."""
    try:
        import constriction
    except ImportError as cause:
        raise ImportError(
            f"the codec needs the package constriction, which did not load ({cause}); run "
            "`pip install constriction`. It has no build for some platforms, such as Linux on ARM"
        ) from None
    return constriction.stream


class Channel(Protocol):
    def symbols(self, values: Array, counts: Array) -> Array:
        """Symbols, each with its own row of integer counts as probabilities."""

    def bits(self, values: Array, widths: Array) -> Array:
        """The lowest `widths` bits of each value, as they are."""


def _bit_places(widths: Array) -> tuple[Array, Array]:
    """For each bit in a row of them: whose it is, and its place in that value."""
    owner = np.repeat(np.arange(len(widths)), widths)
    return owner, np.arange(len(owner)) - (np.cumsum(widths) - widths)[owner]


class Writer:
    def __init__(self) -> None:
        self.coder = _coders().queue.RangeEncoder()
        self.tables = _coders().model.Categorical(perfect=False)
        self.raw = [np.zeros(0, np.uint8)]

    def symbols(self, values: Array, counts: Array) -> Array:
        self.coder.encode(values.astype(np.int32), self.tables, counts.astype(float))
        return values

    def bits(self, values: Array, widths: Array) -> Array:
        owner, place = _bit_places(widths)
        self.raw.append((values[owner] >> place & 1).astype(np.uint8))
        return values & ((1 << widths) - 1)

    def finish(self) -> bytes:
        words = self.coder.get_compressed().astype("<u4")
        return join([words.tobytes(), np.packbits(np.concatenate(self.raw)).tobytes()])


class Decoder:
    def __init__(self, data: bytes) -> None:
        parts = Reader(data).sections()
        if len(parts) != 2 or len(parts[0]) % 4:
            raise CodecError("the data is damaged: a stream has the wrong layout")
        self.tables = _coders().model.Categorical(perfect=False)
        self.coder = _coders().queue.RangeDecoder(np.frombuffer(parts[0], "<u4").astype(np.uint32))
        self.raw, self.place = np.unpackbits(np.frombuffer(parts[1], np.uint8)), 0

    def symbols(self, values: Array, counts: Array) -> Array:
        try:
            return self.coder.decode(self.tables, counts.astype(float)).astype(np.int64)
        except (AssertionError, ValueError):
            raise CodecError("the data is damaged: a stream does not decode") from None

    def bits(self, values: Array, widths: Array) -> Array:
        first, self.place = self.place, self.place + int(widths.sum())
        if self.place > len(self.raw):
            raise CodecError("the data is damaged: a stream ends early")
        owner, place = _bit_places(widths)
        result = np.zeros(len(widths), np.int64)
        np.add.at(result, owner, self.raw[first : self.place].astype(np.int64) << place)
        return result
