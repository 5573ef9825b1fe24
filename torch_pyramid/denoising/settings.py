"""What a user asks of `denoise`."""

import dataclasses
import math
import numbers
import os
from collections.abc import Sequence
from typing import Any

from torch_pyramid._options import is_positive_number
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.denoising.loading import load_denoiser
from torch_pyramid.denoising.runners import Model, can_serve
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.manifolds.layouts import parts_of, terms_of


@dataclasses.dataclass(frozen=True)
class Settings:
    strength: float | None = None
    model: Model = None
    max_angle: float | None = None
    max_distance: float | None = None
    cutoff: float | None = None
    parents: Sequence[int] | None = None

    def __post_init__(self) -> None:
        strength = 1 if self.strength is None else self.strength
        is_number = isinstance(strength, numbers.Real) and not isinstance(strength, bool)
        if not is_number or not 0 <= strength < math.inf:
            raise ValueError(f"strength must be a finite number, 0 or above; got {self.strength!r}")
        if self.cutoff is not None and not is_positive_number(self.cutoff):
            raise ValueError(f"cutoff must be a positive number of Hz, got {self.cutoff!r}")

    def for_parts(self, layout: Geometry) -> list["Settings"]:
        """Each part gets what applies to it. What applies to none stays, and is refused there."""
        parts, model = parts_of(layout), self.model
        if isinstance(model, str | os.PathLike) and model != "general":
            model = load_denoiser(model)
        joints = 0 if self.parents is None else len(self.parents)
        counts = [term.point_shape[0] for term in terms_of(layout.name)]
        applies = {
            "model": [isinstance(model, LearnedDenoiser) and can_serve(model, p) for p in parts],
            "parents": [
                part.is_rotation and count == joints
                for part, count in zip(parts, counts, strict=True)
            ],
            "max_angle": [part.has_angles for part in parts],
            "max_distance": [part.has_distances() for part in parts],
        }
        dropped: list[dict[str, Any]] = [
            {name: None for name, flags in applies.items() if any(flags) and not flags[k]}
            for k in range(len(parts))
        ]
        return [dataclasses.replace(self, **names) for names in dropped]
