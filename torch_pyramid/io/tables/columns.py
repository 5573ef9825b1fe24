"""Where a table keeps its motion."""

from dataclasses import dataclass

from torch_pyramid.io.forms import Form, Matrices


@dataclass(frozen=True)
class Body:
    """The columns of one moving thing, in the order that its `form` takes them."""

    name: str
    rotation: tuple[int, ...]
    position: tuple[int, ...] = ()
    form: Form = Form()  # noqa: RUF009 (frozen)


@dataclass(frozen=True)
class Clock:
    """A column of time. `unit` is a key of `TIME_UNITS`, `"counter"` or None.

    Whole seconds may have their `fraction` in another column, in the `fraction_unit`.
    """

    column: int
    unit: str | None = None
    fraction: int | None = None
    fraction_unit: str = "ns"

    @property
    def columns(self) -> list[int]:
        return [self.column] if self.fraction is None else [self.column, self.fraction]


@dataclass(frozen=True)
class Columns:
    """The bodies, and the clocks to try in turn.

    Attributes:
        spare: Other rotations, which may repeat a body's in another form; angles in x, y, z order.
        unread: Other groups of columns that look like motion.
        constants: Columns that always hold this number, such as the last row of a 4×4 matrix.
    """

    bodies: tuple[Body, ...]
    clocks: tuple[Clock, ...] = ()
    spare: tuple[tuple[int, ...], ...] = ()
    unread: tuple[tuple[int, ...], ...] = ()
    constants: tuple[tuple[int, float], ...] = ()

    @property
    def motion(self) -> list[int]:
        return [column for body in self.bodies for column in (*body.rotation, *body.position)]


def matrix_columns(first: int, rows: int, width: int, transposed: bool = False) -> Columns:
    """A 3×3, 3×4 or 4×4 matrix from the column `first` on, after a stamp if that is 1."""

    def at(row: int, column: int) -> int:
        return first + (column * rows + row if transposed else row * width + column)

    rotation = tuple(at(row, column) for row in range(3) for column in range(3))
    body = Body("", rotation, tuple(at(row, 3) for row in range(3) if width == 4), Matrices())
    last_row = tuple((at(3, column), float(column == 3)) for column in range(4) if rows == 4)
    return Columns((body,), (Clock(0),) * first, constants=last_row)


FIXED_LAYOUTS = {
    "tum": Columns((Body("", (4, 5, 6, 7), (1, 2, 3)),), (Clock(0),)),
    "kitti": matrix_columns(0, 3, 4),
    "euroc": Columns((Body("", (5, 6, 7, 4), (1, 2, 3)),), (Clock(0, "ns"),)),
}
