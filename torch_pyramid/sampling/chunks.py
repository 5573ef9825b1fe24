"""Cut a long sequence into overlapping chunks."""

from collections.abc import Iterator

from torch import Tensor


def spans(count: int, size: int, overlap: int) -> Iterator[tuple[slice, slice]]:
    """For each chunk of `size` samples: what to read, and which part of the result to keep."""
    for start in range(0, count, size):
        first, stop = max(0, start - overlap), min(count, start + size)
        yield slice(first, min(count, stop + overlap)), slice(start - first, stop - first)


def lengths_within(lengths: Tensor, chunk: slice) -> Tensor:
    """The lengths of a padded batch inside a chunk; 1 for a sequence that ended before it."""
    return (lengths - chunk.start).clamp(1, chunk.stop - chunk.start)
