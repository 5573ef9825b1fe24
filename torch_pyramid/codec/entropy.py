"""The probability model of quantised details. It uses integers only, so every machine agrees.

The size to expect of a detail comes from its neighbours that are already coded and from the level
above. That size picks a table of counts, which starts out geometric and adapts as coding goes on.
"""

import numpy as np

from torch_pyramid.codec.channel import Channel
from torch_pyramid.codec.container import CodecError
from torch_pyramid.filters.laurent import Array

_ONE = 256  # expected sizes are fixed-point numbers
_TOKENS = 20  # the last one is an escape
_LARGEST_BITS = 56
_EDGES = np.array([2, 5, 10, 18, 30, 48, 72, 104, 150, 210, 300, 420, 600, 850])
_PHASES = (0, 4, 2, 6, 1, 5, 3, 7)
_NEIGHBOURS = {1: 8, 2: 6, 3: 4, 4: 4, 5: 3, 6: 3, 7: 2, 8: 2, 12: 2, 16: 2}
_PARENT_WEIGHT = 10
_PRIOR_COUNT, _STEP, _MOST_COUNTS = 1024, 32, 1 << 16
# Counts never fall below 1, so a value costs at least 19 / _MOST_COUNTS of 1.44 bits.
MOST_VALUES_PER_BYTE = 20_000


def _bit_length(values: Array) -> Array:
    return np.searchsorted(1 << np.arange(62), values, side="right")


class _Counts:
    """One adaptive table of counts for each context."""

    def __init__(self, prior: Array) -> None:
        self.table = prior.copy()

    def code(self, channel: Channel, values: Array, contexts: Array) -> Array:
        coded, start = [], 0
        while start < len(values):
            part = slice(start, start + min(max(256, start), 16384))
            coded.append(channel.symbols(values[part], self.table[contexts[part]]))
            seen = np.bincount(
                contexts[part] * self.table.shape[1] + coded[-1], minlength=self.table.size
            )
            self.table += _STEP * seen.reshape(self.table.shape)
            excess = _bit_length((self.table.sum(1, keepdims=True) + _TOKENS) // _MOST_COUNTS)
            self.table = np.maximum(self.table >> excess, 1)
            start = part.stop
        return np.concatenate(coded)


def _geometric_prior() -> Array:
    means = [1, *((_EDGES[:-1] + _EDGES[1:]) // 2).tolist(), 940]
    rows = [
        [max(1, _PRIOR_COUNT * _ONE * m**k // (m + _ONE) ** (k + 1)) for k in range(_TOKENS)]
        for m in means
    ]
    return np.array(rows, np.int64)


class DetailModel:
    """Codes the levels of one stream in turn, each as integers `(d, N, n)`.

    With `same_parity`, the d integers of a sample are all even or all odd.
    """

    def __init__(self, channel: Channel, same_parity: bool) -> None:
        self.channel, self.same_parity = channel, same_parity
        buckets = len(_EDGES) + 1
        self.sizes = _Counts(np.tile(_geometric_prior(), (8, 1)))
        self.parities = _Counts(np.full((3 * buckets, 2), _PRIOR_COUNT // 16))
        self.above: Array | None = None

    def code(self, integers: Array) -> Array:
        """Write a level, or read one of this shape."""
        count = integers.shape[-1]
        # Rows of sizes: one for each component, and the parity last.
        known = np.zeros((len(integers) + 1, integers.shape[1], count), np.int64)
        parents = self._parents(known)
        result, done = np.zeros_like(integers), np.zeros(count, bool)
        for phase in (p for p in _PHASES if p < count):
            places = np.arange(phase, count, 8)
            expected = self._expected(known, parents, done, places)
            coded = self._code_samples(
                integers[..., places].reshape(len(integers), -1), expected.reshape(len(known), -1)
            )
            result[..., places] = coded.reshape(len(integers), -1, len(places))
            sizes = np.abs(result[..., places])
            known[:-1, :, places] = np.minimum(sizes >> self.same_parity, 1 << 24)
            known[-1][:, places] = sizes[0] & self.same_parity
            done[places] = True
        self.above = known
        return result

    def _parents(self, known: Array) -> Array:
        if self.above is None:
            return np.full_like(known, _ONE)
        index, last = np.arange(known.shape[-1]), self.above.shape[-1] - 1
        around = [
            (4, index // 2),
            (2, (index + 1) // 2 - (index + 1) % 2),
            (1, index // 2 - 2),
            (1, index // 2 + 2),
        ]
        terms = [weight * self.above[..., place.clip(0, last)] for weight, place in around]
        return np.sum(terms, 0) * (_ONE // 8)

    def _expected(self, known: Array, parents: Array, done: Array, places: Array) -> Array:
        # How much smaller this level is than the one above, going by what is coded so far.
        seen, above = int(known[:-1].sum()), int(parents[:-1, :, done].sum()) // _ONE
        ratio = min((seen + 2) * 64 // (above + 4), 256)
        total, weights = (
            _PARENT_WEIGHT * (parents[..., places] * ratio >> 6),
            np.full(len(places), _PARENT_WEIGHT),
        )
        for distance, weight in _NEIGHBOURS.items():
            for near in (places - distance, places + distance):
                usable = (near >= 0) & (near < len(done)) & done[near.clip(0, len(done) - 1)]
                if usable.any():
                    total += known[..., near.clip(0, len(done) - 1)] * (usable * weight * _ONE)
                    weights += usable * weight
        return total // weights

    def _code_samples(self, integers: Array, expected: Array) -> Array:
        parity = np.zeros(integers.shape[1], np.int64)
        if self.same_parity:
            contexts = 3 * np.searchsorted(_EDGES, expected[-1]) + np.searchsorted(
                [16, 160], expected[:-1].sum(0)
            )
            parity = self.parities.code(self.channel, integers[0] & 1, contexts)
        coded, found, foreseen = [], np.zeros_like(parity), np.zeros_like(parity)
        for component, (values, mean) in enumerate(zip(integers, expected, strict=False)):
            # Whether this sample's earlier components came out smaller or larger than expected.
            surprise = (2 * found * _ONE > foreseen).astype(int) + (
                2 * found * _ONE > 3 * foreseen + _ONE
            )
            state = 4 * parity + (1 + surprise if component else 0)
            sizes = self._code_sizes(np.abs(values) >> self.same_parity, mean, state)
            found, foreseen = found + np.minimum(sizes, 1 << 24), foreseen + mean
            sizes = (sizes << self.same_parity) + parity
            negative = self.channel.bits(
                (values < 0).astype(np.int64), (sizes > 0).astype(np.int64)
            )
            coded.append(sizes * (1 - 2 * negative))
        return np.stack(coded)

    def _code_sizes(self, sizes: Array, expected: Array, state: Array) -> Array:
        """The leading bits as a token, the rest as they are; beyond the tokens, an Elias code."""
        shift = _bit_length(expected // (4 * _ONE))
        contexts = state * (len(_EDGES) + 1) + np.searchsorted(_EDGES, expected >> shift)
        leading = self.sizes.code(self.channel, np.minimum(sizes >> shift, _TOKENS - 1), contexts)
        if (escaped := np.flatnonzero(leading == _TOKENS - 1)).size:
            rest = np.maximum((sizes >> shift)[escaped] - _TOKENS + 2, 1)
            widths = self.channel.bits(_bit_length(rest) - 1, np.full(len(rest), 6))
            if (widths + shift[escaped] > _LARGEST_BITS).any():
                raise CodecError("the data is damaged: a value is too large")
            leading[escaped] += (1 << widths) + self.channel.bits(rest, widths) - 1
        return (leading << shift) + self.channel.bits(sizes, shift)
