"""What a user can say about a file that does not explain itself."""

import re
from dataclasses import dataclass

from torch_pyramid._options import is_positive_number, require_choice, require_integer

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
FIXED_FORMATS = ("tum", "kitti", "euroc")
ANGLE_ORDERS = (
    "an Euler order, such as ZYX about moving axes or xyz about fixed ones as in SciPy, or rotvec"
)


@dataclass(frozen=True)
class Options:
    """See `io.read`."""

    format: str | None = None
    columns: str | None = None
    time_unit: str | None = None
    sample_rate: float | None = None
    angles: str | None = None
    angle_unit: str | None = None
    time_axis: int | None = None
    topic: str | None = None
    body_column: str | None = None
    array: str | None = None
    order: str | None = None
    positions: bool | None = None

    def __post_init__(self) -> None:
        choices = {
            "format": FIXED_FORMATS,
            "time_unit": TIME_UNITS,
            "angle_unit": ("deg", "rad"),
            "order": ("wxyz", "xyzw", "rows", "columns"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), allowed)
        if self.sample_rate is not None and not is_positive_number(self.sample_rate):
            raise ValueError(f"sample_rate must be a positive number, got {self.sample_rate!r}")
        if self.time_axis is not None:
            require_integer("time_axis", self.time_axis, 0)
        if self.angles is not None and not re.fullmatch(
            r"rotvec|(?!.*(.)\1)([XYZ]{3}|[xyz]{3})", str(self.angles)
        ):
            raise ValueError(f"angles must be {ANGLE_ORDERS}; got {self.angles!r}")

    def refuse(self, names: list[str], file: str, kind: str) -> None:
        """For options that this kind of file would ignore."""
        for name in (name for name in names if getattr(self, name) is not None):
            raise ValueError(f"{file}: {option(name)} does not apply to {kind}")


def option(name: str) -> str:
    """How a message names an option."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"
