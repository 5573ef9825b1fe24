"""Several manifolds along one axis, such as `"3 euclidean + 22 rot6d"`. TorchScript can read it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_pyramid._geoopt import geoopt
from torch_pyramid.manifolds import registry
from torch_pyramid.manifolds.geometry import Geometry


class Term(NamedTuple):
    """One part of a layout, and the shapes that its stretch of the axis is given."""

    name: str
    point_shape: list[int]
    detail_shape: list[int]


def terms_of(layout: str) -> list[Term]:
    if len(layout) > 2000:
        raise ValueError(f"a layout may have 2000 characters, and this one has {len(layout)}")
    return [_term(text.split(), layout) for text in layout.split("+")]


def _term(words: list[str], layout: str) -> Term:
    number = words[0] if len(words) == 2 else "1"
    is_number = len(number) <= 6 and number.strip("0123456789") == ""
    if len(words) not in [1, 2] or not is_number or int(number) == 0:
        raise ValueError(
            f"cannot read '{' '.join(words)}' in the layout '{layout}'; expected a count from 1 to "
            "999999 and a name, as in '3 euclidean + 22 rot6d'"
        )
    name, count = words[-1], int(number)
    known: list[str] = []
    for found, has_channels, point_rank, point_size, detail_size in registry.LAYOUT_FACTS:
        if found == name and has_channels:
            return Term(name, [count], [count])
        if found == name:
            return Term(name, [count] + [point_size] * point_rank, [count, detail_size])
        known.append(found)
    raise ValueError(
        f"a layout cannot hold '{name}', as '{layout}' does; expected one of {', '.join(known)}"
    )


def name_of(manifold: str) -> str:
    """The name of its geometry: a layout in its one spelling, or a geoopt manifold's class."""
    if not torch.jit.is_scripting():
        if not isinstance(manifold, str):
            return registry.resolve_geometry(manifold).name
    if not registry.is_layout(manifold):
        return manifold
    return " + ".join([f"{term.point_shape[0]} {term.name}" for term in terms_of(manifold)])


def size_of(shapes: list[list[int]]) -> int:
    return sum([int(shape[0] * shape[-1] ** (len(shape) - 1)) for shape in shapes])


def split(x: Tensor, shapes: list[list[int]]) -> list[Tensor]:
    """The last axis, as one tensor for each shape."""
    pieces = x.split([size_of([shape]) for shape in shapes], -1)
    return [piece.unflatten(-1, shapes[place]) for place, piece in enumerate(pieces)]


def joined(pieces: list[Tensor], rank: int) -> Tensor:
    """The inverse of `split`, with `rank` axes."""
    flat = [piece.flatten(rank - 1) for piece in pieces]
    return flat[0] if len(flat) == 1 else torch.cat(flat, -1)


class LayoutGeometry(Geometry):
    """It has shapes but no maps: whoever takes a layout works on its `parts`."""

    def __init__(self, layout: str) -> None:
        terms = terms_of(layout)
        point_shapes = [term.point_shape for term in terms]
        detail_shapes = [term.detail_shape for term in terms]
        super().__init__((size_of(point_shapes),), (size_of(detail_shapes),))
        self.point_shapes, self.detail_shapes = point_shapes, detail_shapes
        self.parts = nn.ModuleList([registry.resolve_geometry(term.name) for term in terms])
        self.name = name_of(layout)
        self.layout = f"(..., T, {self.point_shape[0]})"

    def split_points(self, x: Tensor) -> list[Tensor]:
        return split(x, self.point_shapes)

    def split_details(self, details: Tensor) -> list[Tensor]:
        return split(details, self.detail_shapes)

    def join(self, pieces: list[Tensor], rank: int) -> Tensor:
        return joined(pieces, rank)


def resolve_layout(manifold: "str | geoopt.Manifold") -> Geometry:
    """`resolve_geometry`, for those that take a layout too."""
    if isinstance(manifold, str) and registry.is_layout(manifold):
        return LayoutGeometry(manifold)
    return registry.resolve_geometry(manifold)


def parts_of(geometry: Geometry) -> list[Geometry]:
    """Those of a layout, in the order of `split_points`, or else the geometry itself."""
    if isinstance(geometry, LayoutGeometry):
        return [part for part in geometry.parts if isinstance(part, Geometry)]
    return [geometry]
