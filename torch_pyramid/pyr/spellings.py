"""Which spelling the original had for each rotation: signs, and the range of angles.

A spelling changes only where the original's own numbers jump, so only the changes are stored.
"""

import numpy as np

from torch_pyramid.codec import container
from torch_pyramid.filters.laurent import Array
from torch_pyramid.io.forms import Form, Track


def spellings_of(tracks: list[Track], decoded: Array) -> bytes:
    """For each change of a code: the distance from the last one, and its size in zigzag order."""
    pairs = zip(tracks, decoded, strict=True)
    codes = np.hstack([track.form.codes(q, _lost_as_nan(track)) for track, q in pairs])
    changes = np.diff(codes.clip(-1e15, 1e15), axis=0, prepend=0).T.ravel().astype(np.int64)
    places = np.flatnonzero(changes)
    sizes = 2 * np.abs(changes[places]) - (changes[places] < 0)
    return container.varints([*np.diff(places, prepend=0).tolist(), *sizes.tolist()])


def _lost_as_nan(track: Track) -> Array:
    lost = ~track.numbers.any(-1, keepdims=True) & (type(track.form) is Form)
    return np.where(lost, np.nan, track.numbers)


def respell(tracks: list[Track], decoded: Array, stored: bytes) -> None:
    """Put the original's spelling of the decoded rotations into the tracks, and their signs."""
    reader, numbers = container.Reader(stored), []
    while reader.place < len(stored):
        numbers.append(reader.varint())
    gaps, sizes = np.array(numbers, np.int64).reshape(2, -1)
    widths = [track.form.codes(decoded[0, :1], track.numbers[:1]).shape[1] for track in tracks]
    changes = np.zeros(sum(widths) * decoded.shape[1])
    changes[gaps.cumsum()] = (sizes + 1) // 2 * (1 - 2 * (sizes % 2))
    codes = np.split(changes.reshape(sum(widths), -1).T.cumsum(0), np.cumsum(widths)[:-1], 1)
    for track, quaternions, own in zip(tracks, decoded, codes, strict=True):
        track.numbers = track.form.spelled(quaternions, own)
        if type(track.form) is Form:
            quaternions[...] = track.numbers
