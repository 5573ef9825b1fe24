"""What the kernels need to know of a manifold. The defaults are those of a vector space."""

import inspect
from typing import Any, NamedTuple

from numba import types
from numba.extending import overload_method

from torch_pyramid.transform.kernels.cpu import increment_mean
from torch_pyramid.transform.kernels.cpu.decorators import ENTRY, ONE, OPTIONS, Rows
from torch_pyramid.transform.kernels.cpu.rows import added, zeros


class _Compilable(NamedTuple):
    placeholder: int = 0  # Numba cannot call the method of an empty tuple.


class Space(_Compilable):
    """The twin of `manifolds.geometry.Geometry`, on rows. Each subclass is compiled on its own.

    The gradient of a point has the shape of a detail. Arguments named `back` are gradients of the
    result. Results may share memory with arguments, so callers change neither.
    """

    def pack(self, x: Rows) -> Rows:
        return x

    def pack_adjoint(self, x: Rows, back: Rows) -> Rows:
        return back

    def unpack(self, points: Rows) -> Rows:
        return points

    def unpack_adjoint(self, points: Rows, back: Rows) -> Rows:
        return back

    def is_doubtful(self, x: Rows) -> bool:
        """Whether finite points may be off the manifold. The reference's checks then decide."""
        return False

    def any_far(self, first: Rows, second: Rows) -> bool:
        """`Geometry.is_far`, for any of these packed points."""
        return False

    def make_continuous(self, points: Rows, lanes: int) -> None:
        """`Geometry.continuous`, in place."""

    def log(self, base: Rows, point: Rows) -> Rows:
        return added(point, -ONE, base)

    def log_adjoint(self, base: Rows, point: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        return added(zeros(len(back), back.shape[1], back), -ONE, back), back

    def retraced(self, base: Rows, point: Rows, tangent: Rows) -> Rows:
        """On a group, `-log(point, base)`. That is `log(base, point)`, but for a half turn."""
        return tangent

    def exp(self, base: Rows, tangent: Rows) -> Rows:
        return added(base, ONE, tangent)

    def exp_adjoint(self, base: Rows, tangent: Rows, back: Rows) -> tuple[Rows, Rows]:
        return back, back

    def within_reach(self, tangent: Rows) -> Rows:
        return tangent

    def within_reach_adjoint(self, tangent: Rows, back: Rows) -> Rows:
        return back

    def reframe(self, base: Rows, tangent: Rows, sense: int) -> Rows:
        """From the frame of `log` to that of the details, or back if `sense` is -1."""
        return tangent

    def reframe_adjoint(
        self, base: Rows, tangent: Rows, sense: int, back: Rows, to_base: Rows
    ) -> None:
        """Add to the gradient of the base. That of the tangent is `back`, reframed in reverse."""

    averages = increment_mean.averages
    averages_adjoint = increment_mean.averages_adjoint


def _teach_numba(name: str) -> None:
    """Numba knows a named tuple's class, but not its methods."""

    def choose(space: Any, *arguments: Any) -> Any:
        kind = space.instance_class
        return getattr(kind, name) if issubclass(kind, Space) else None

    vars(choose)["__signature__"] = inspect.signature(getattr(Space, name))
    # Numba compiles a callee anew for each set of options among its callers.
    options = ENTRY if name.startswith("averages") else OPTIONS
    settings: Any = {"jit_options": options, "strict": False}
    overload_method(types.NamedUniTuple, name, **settings)(choose)


for _name, _member in vars(Space).items():
    if callable(_member) and not _name.startswith("_"):
        _teach_numba(_name)
