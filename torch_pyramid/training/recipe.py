"""How examples are made."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """`MotionData` describes the fields."""

    mode: str
    window: int
    joints: int
    noise: tuple[float, float]
    realistic: float
    varied: float
    outliers: float
    dropouts: float
    augment: bool
    ambiguous: float
