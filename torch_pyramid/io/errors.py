"""How readers and writers refuse a file, or warn of a doubt about it."""

import warnings
from collections.abc import Sequence

from torch_pyramid.io.options import option

# Up to this share of the samples may be bad. More means that the file is misread.
FEW = 0.05


class FileFormatError(ValueError):
    """A file that cannot be read. The message names the file, the line and the cause."""


def doubt(name: str, message: str) -> None:
    """Warn of a reading that the file leaves open, or of something that is left out."""
    warnings.warn(f"{name}: {message}", stacklevel=3)


def refuse_loss(names: Sequence[str], cause: str = "the new file") -> None:
    """For what can be neither kept nor carried over."""
    if names:
        raise ValueError(
            f"{cause} would lose {listed(names)}; keep the file's own format and samples, or pass "
            f"{option('only_motion')}"
        )


def tolerate(place: str, cause: str, count: int, total: int) -> None:
    """Warn of a few bad samples, and refuse many. `place` and `cause` are those of the first."""
    if count > FEW * total:
        raise FileFormatError(f"{place}: {cause}")
    doubt(place, f"{cause}. It counts as missing" + f", as do {count - 1} more" * (count > 1))


def listed(names: Sequence[str], most: int = 6) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
