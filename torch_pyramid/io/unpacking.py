"""How much packed bytes really hold, whatever their header says."""

import contextlib
from typing import Any


def unpacked_size(stream: Any, most: int) -> int:
    """Counted in small pieces, until it passes `most`. Damage is left for the reader to name."""
    size = 0
    with contextlib.suppress(Exception), stream:
        while size <= most and (piece := stream.read(1 << 20)):
            size += len(piece)
    return size
