"""What the transform needs to know of a manifold."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torch_pyramid._runtime import is_exporting

# A coarse point this far from its own sample can come to lie half a turn from its neighbour.
FAR = math.pi / 4


def smooth_norm(squared: Tensor, tiny: float = 0.0) -> Tensor:
    """A square root that is never 0, for even functions of the norm such as `sin(n) / n`.

    By default it changes those by less than rounding does, so that they need no series branch.
    A smaller `tiny` would leave their second derivatives to cancellation.
    """
    if tiny == 0:
        tiny = 1e-18 if squared.dtype == torch.float64 else 1e-8
    if not torch.jit.is_scripting():
        if is_exporting():  # ONNX's optimiser takes so small a term for zero
            return (squared + tiny).clamp_min(tiny).sqrt()
    return (squared + tiny).sqrt()


def exact_norm(squared: Tensor) -> Tensor:
    """A square root that is 0 at 0, with the gradient 0 there."""
    nonzero = squared != 0
    return torch.where(nonzero, squared, torch.ones_like(squared)).sqrt() * nonzero


def components_first(x: Tensor, rank: int) -> Tensor:
    """Move the last `rank` axes to the front."""
    for _ in range(rank):
        x = x.movedim(-1, 0)
    return x


def components_last(packed: Tensor, rank: int) -> Tensor:
    """Undo `components_first`."""
    for _ in range(rank):
        packed = packed.movedim(0, -1)
    return packed


class Fault(NamedTuple):
    """A way in which input can be wrong: where it is, as a boolean mask, and what to say.

    It is `harmless` if packing mends it, as it does for a network's raw output.
    """

    where: Tensor
    message: str
    harmless: bool = False


def refuse(faults: list[Fault]) -> None:
    """Raise `ValueError` for the first fault that occurs. Good input is read back only once."""
    if faults and torch.stack([fault.where.any() for fault in faults]).any():
        where, message, _ = next(fault for fault in faults if fault.where.any())
        index = tuple(where.nonzero()[0].tolist())
        raise ValueError(f"{message} (first at index {index})" if index else message)


def length_faults(x: Tensor, what: str) -> list[Fault]:
    """Vectors whose length is too far from 1 to be due to rounding."""
    length = torch.linalg.vector_norm(x, dim=-1)
    return [
        Fault(length < 1e-6, f"got a zero {what}; expected unit length"),
        Fault(
            (length - 1).abs() > 0.1,
            f"got a {what} that is over 10% off unit length; check the order of its numbers, or "
            "normalise it. A module with validate=False normalises raw output",
            harmless=True,
        ),
    ]


_FACTS = (
    "name", "layout", "is_flat", "is_rotation", "has_position", "has_angles", "has_channels",
    "is_direction", "is_covariance", "angle_scale", "needs_float64",
)  # fmt: skip


class Geometry(nn.Module):
    """The maps of one manifold, on *packed* points and tangents.

    A sequence `(..., T, *point)` is packed as `(*components, ..., T)`: formulas then index the
    components, and `conv1d` finds time last. Maps broadcast, and must be scriptable.
    The defaults here are those of a vector space.

    Attributes:
        name: What users call the manifold.
        point_shape: The shape of a user's point; -1 stands for any size.
        detail_shape: The shape of a user's detail; -1 stands for the point's size.
        layout: A sequence's shape in words, for error messages.
        is_group: Tangents at all points share one space, so increments can be convolved.
        is_rotation: The last four packed components are a quaternion.
        is_flat: It is a vector space: `log` subtracts, and `exp` adds.
        has_position: The first three components of a tangent are lengths, and the rest angles.
        is_direction: A point is a unit vector.
        is_covariance: A user's point is a positive definite matrix.
        has_channels: A point has any number of channels, and each moves on its own.
        has_angles: Details hold angles, which `log` gives up to a half turn.
        has_signs: A user's point holds a quaternion, whose sign shows.
        has_uniform_metric: The length of a detail does not depend on its base point.
        needs_float64: Its maps lose so many digits that float32 points are computed in float64.
        boundary: The layer's default.
        exports: The formats that can hold these maps.
        cpu_kernels, gpu_kernels: The compiled twins of these maps, as `module.name` in
            `transform/kernels/cpu` and `gpu`. Without them the reference runs.
        cpu_sizes, gpu_sizes: The sizes of a point's last axis that those take.
        angle_scale: The length, in the manifold's metric, of one unit of a detail's angle part.
    """

    name: str
    layout = "(..., T, C)"
    is_group = True
    is_flat = True
    is_rotation = False
    has_position = False
    is_direction = False
    is_covariance = False
    has_channels = False
    has_angles = False
    has_signs = False
    exports: tuple[str, ...] = ("torchscript", "pt2", "onnx")
    has_uniform_metric = True
    needs_float64 = False
    boundary = "geodesic"
    angle_scale = 1.0
    cpu_kernels: str | None = None
    gpu_kernels: str | None = None
    cpu_sizes = gpu_sizes = (1, math.inf)

    def __init__(
        self, point_shape: tuple[int, ...] = (-1,), detail_shape: tuple[int, ...] = (-1,)
    ) -> None:
        super().__init__()
        self.point_shape = list(point_shape)
        self.detail_shape = list(detail_shape)
        self.point_rank = len(point_shape)
        self.detail_rank = len(detail_shape)
        # TorchScript sees instance attributes only.
        for fact in _FACTS:
            setattr(self, fact, getattr(self, fact, ""))

    def has_distances(self) -> bool:
        """Whether details hold anything but angles."""
        return self.has_position or not self.has_angles

    def is_vector(self) -> bool:
        return self.is_flat and self.has_channels

    def has_invariant_details(self) -> bool:
        """Whether they stay as they are when the world frame turns or moves."""
        return self.is_group and self.has_angles

    def origin(self, like: Tensor) -> Tensor:
        """A packed point for a user's points `like` these: zero, the identity or the last axis."""
        size = (7 if self.has_position else 4) if self.is_rotation else like.shape[-1]
        identity = torch.eye(size, dtype=like.dtype, device=like.device)
        if self.is_covariance:
            return self.pack(identity)
        return identity[-1] * float(self.is_rotation or self.is_direction)

    def with_origin(self, x: Tensor, hidden: Tensor) -> Tensor:
        """A user's points, with the origin where a mask over their first axes is True."""
        where = hidden.reshape(list(hidden.shape) + [1] * (x.dim() - hidden.dim()))
        return torch.where(where, self.unpack(self.origin(x)).to(x.dtype), x)

    def is_zero(self, x: Tensor) -> Tensor:
        """Where a user's point is zeros, though its manifold has no such point."""
        numbers, origin = x.flatten(-self.point_rank), self.unpack(self.origin(x))
        if self.has_position and self.point_rank == 1:
            numbers = numbers[..., 3:]
        return (numbers == 0).all(-1) & (origin != 0).any()

    def looks_off(self, x: Tensor) -> Tensor:
        """Whether a user's points deserve a closer look. It stays on the device."""
        return torch.stack(
            [fault.where.any() for fault in self.faults(x)] + [x.new_zeros((), dtype=torch.bool)]
        ).any()

    def share_of_raw(self, x: Tensor) -> float:
        """The share of a user's points that only a network's raw output should be like."""
        return 0.0

    def as_manifold(self) -> str:
        """What a user would pass as `manifold`."""
        return self.name

    def pack(self, x: Tensor) -> Tensor:
        """A user's points packed, moved onto the manifold if rounding left them beside it."""
        return components_first(x, self.point_rank).contiguous()

    def unpack(self, points: Tensor) -> Tensor:
        """Packed points as a user's points."""
        return components_last(points, self.point_rank)

    def unpack_beside(self, points: Tensor, given: Tensor) -> Tensor:
        """`unpack`, but an angle stays on the turn of the one that was given."""
        return self.unpack(points)

    def settled(self, points: Tensor) -> Tensor:
        """The same points, such that endless further steps lose no digits."""
        return points

    def continuous(self, points: Tensor) -> Tensor:
        """Where a point can be written in two ways, the one nearer to the point before."""
        return points

    def log(self, base: Tensor, point: Tensor) -> Tensor:
        """The tangent that leads from `base` to `point`, in the frame in which to average."""
        return point - base

    def exp(self, base: Tensor, tangent: Tensor) -> Tensor:
        """The inverse of `log`."""
        return base + tangent

    def difference(self, base: Tensor, point: Tensor) -> Tensor:
        """`point ⊖ base`: `log` in the frame that details are given in."""
        return self.log(base, point)

    def displace(self, base: Tensor, detail: Tensor) -> Tensor:
        """`base ⊕ detail`. Lands on the manifold for any detail, tangent at `base` or not."""
        return self.exp(base, detail)

    def embedded(self, points: Tensor) -> Tensor:
        """`(numbers, ...)` in a flat space around the manifold. They have no sign and no jump."""
        return points.flatten(0, self.point_rank - 1)

    def from_embedded(self, numbers: Tensor) -> Tensor:
        """The nearest packed points."""
        if self.point_rank == 1:
            return self.pack(self.unpack(numbers))
        return numbers.unflatten(0, (int(math.sqrt(numbers.shape[0])), -1))

    def to_chart(self, points: Tensor) -> Tensor:
        """`(c, N, T)`: the quaternions and flat vectors that the codec stores."""
        return points.flatten(0, -3)

    def from_chart(self, numbers: Tensor, size: int) -> Tensor:
        """The inverse, which lands on the manifold. `size` is that of a point's last axis."""
        return self.pack(self.unpack(numbers))

    def identity(self, like: Tensor) -> Tensor:
        """On a group, the neutral point for each of these tangents."""
        zeros = torch.zeros_like(like)
        return torch.cat([zeros, torch.ones_like(like[:1])]) if self.is_rotation else zeros

    def compose(self, first: Tensor, second: Tensor) -> Tensor:
        """On a group, the product."""
        return first + second

    def is_far(self, first: Tensor, second: Tensor) -> Tensor:
        """Where points are over `FAR` apart. It is asked only if the manifold `has_angles`."""
        if self.is_rotation:
            return (first[-4:] * second[-4:]).sum(0).abs() < math.cos(FAR / 2)
        return (first * second).sum(0) < math.cos(FAR)

    def within_reach(self, tangent: Tensor) -> Tensor:
        """Shortened, if floating point could not find the way back from where it leads."""
        return tangent

    def weigh(self, products: Tensor) -> Tensor:
        """Sum the componentwise products of two details into their inner product."""
        if self.has_position:
            return products[:3].sum(0) + self.angle_scale**2 * products[3:].sum(0)
        return self.angle_scale**2 * products.sum(list(range(self.detail_rank)))

    def squared_length(self, base: Tensor, detail: Tensor) -> Tensor:
        """The squared length of a detail at `base`, in the manifold's metric."""
        return self.weigh(detail.square())

    def fits_point(self, shape: list[int]) -> bool:
        """Whether a shape ends in that of a point."""
        fits = len(shape) >= self.point_rank
        if fits:
            tail = shape[len(shape) - self.point_rank :]
            for size, expected in zip(tail, self.point_shape):  # noqa: B905 (TorchScript)
                fits = fits and size == (tail[-1] if expected < 0 else expected) and size > 0
        return fits

    def detail_shape_at(self, points_shape: list[int]) -> list[int]:
        """The shape of one detail of the given points."""
        return [points_shape[-1] if size < 0 else size for size in self.detail_shape]

    def nearest(self, x: Tensor) -> Tensor:
        """A user's points, moved onto the manifold."""
        return self.unpack(self.pack(x))

    def faults(self, x: Tensor) -> list[Fault]:
        """The ways in which a user's finite points can be far from the manifold."""
        return []

    def other_order(self, x: Tensor, tolerance: float) -> Tensor | None:
        """Where a user's points fit another order of their numbers, but not this one."""
        return None

    def other_orders(self) -> str:
        """The names of those orders."""
        return ""

    def split_points(self, x: Tensor) -> list[Tensor]:
        """A user's points, as one tensor for each part of a layout."""
        return [x]

    def split_details(self, details: Tensor) -> list[Tensor]:
        return [details]

    def join(self, pieces: list[Tensor], rank: int) -> Tensor:
        """The inverse of both. The whole has `rank` axes."""
        return pieces[0]


class EuclideanGeometry(Geometry):
    """Plain vectors."""

    name = "euclidean"
    has_channels = True
    cpu_kernels, gpu_kernels = "space.Space", "vectors.vectors"
