"""The result of an analysis. Saved files name this module, so it must stay where it is."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, Union

import torch
from torch import Tensor
from torch.utils import _pytree as pytree
from torch.utils.data import default_collate
from torch.utils.data._utils.collate import default_collate_fn_map

if TYPE_CHECKING:
    from torch_pyramid._geoopt import geoopt

    Manifold: TypeAlias = str | geoopt.Manifold | None
else:
    Manifold = str | None  # all that TorchScript can take

FORMAT_VERSION = 2
# The `made_by` of a pyramid that was stored in version 1, which held no facts.
VERSION_1 = "version 1"


def _kept(axis: int | None, old: Tensor, new: Tensor) -> int | None:
    if axis is None or old.dim() == new.dim():
        return axis
    return axis if old.shape[axis:] == new.shape[axis:] else None


def from_the_end(name: str, axis: int | None, x: Tensor) -> int | None:
    if axis is None:
        return None
    if axis < 0:
        return axis
    if axis >= x.dim():
        raise ValueError(f"{name}={axis} does not fit a tensor with {x.dim()} axes")
    return axis - x.dim()


class _InPython:
    """The methods of `Pyramid` that TorchScript would refuse. It does not look at base classes."""

    def __iter__(self: Any) -> Iterator[Any]:
        return iter((self.coarse, self.details))

    def __len__(self) -> int:
        return 2

    def __getitem__(self: Any, index: int | slice) -> Any:
        return (self.coarse, self.details)[index]

    def __repr__(self: Any) -> str:
        fields = ("coarse", "details", "manifold", "lengths", "time_axis", "channel_axis")
        return f"Pyramid({', '.join(f'{name}={getattr(self, name)!r}' for name in fields)})"

    def to(self: Any, *arguments: Any, **options: Any) -> "Pyramid":
        """As `Tensor.to`. The lengths stay integers."""
        coarse, *details = (part.to(*arguments, **options) for part in (self.coarse, *self.details))
        lengths = None if self.lengths is None else self.lengths.to(coarse.device)
        return self._replace(coarse, details, lengths=lengths)

    def pin_memory(self) -> "Pyramid":
        """For a `DataLoader` with `pin_memory=True`."""
        return pytree.tree_map(Tensor.pin_memory, self)

    def __copy__(self: Any) -> "Pyramid":
        return self._replace()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Pyramid":
        return pytree.tree_map(lambda part: part.__deepcopy__(memo), self)

    def __reduce__(self: Any) -> tuple[Any, ...]:
        """A stock geoopt manifold is code, so its name alone is stored."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if not isinstance(self.manifold, str | None):
            fields["manifold"] = type(self.manifold).__name__
        return _loaded, (FORMAT_VERSION, fields)


# DDP and Lightning find the tensors of a dataclass.
@dataclasses.dataclass(init=False, repr=False, eq=False)
class Pyramid(_InPython):
    """A coarse sequence, what is needed to refine it back, and what they are.

    It unpacks as `coarse, details = pyramid`. One from a layer knows all the facts below, and
    `_replace` keeps them. For one that you build, a fact that is None comes from the layer or
    from the arguments of an edit.

    Attributes:
        coarse: Points, `(..., n, *point)`.
        details: One tensor `(..., T_level, *detail)` for each level, from coarsest to finest.
        manifold: Its name, or a stock geoopt manifold.
        lengths: Those of the full sequences, if the batch is padded.
        time_axis, channel_axis: As for the layer. They are kept as negative axes of `coarse`, so
            they still hold once pyramids are stacked into a batch.
        made_by: The layer's rule of prediction, for covariances and where the metric needs it.

    Raises:
        ValueError: For an axis that `coarse` does not have.

    Example:
        >>> pyramid = Pyramid(torch.zeros(2, 4, 3), [torch.zeros(2, 8, 3)], "rotvec", time_axis=1)
        >>> edited = pyramid._replace(details=[2 * detail for detail in pyramid.details])
        >>> edited.manifold, edited.time_axis
        ('rotvec', -2)
    """

    coarse: Tensor
    details: list[Tensor]
    manifold: Manifold
    lengths: Tensor | None
    time_axis: int | None
    channel_axis: int | None
    made_by: str | None

    def __init__(
        self,
        coarse: Tensor,
        details: list[Tensor],
        manifold: Manifold = None,
        lengths: Tensor | None = None,
        time_axis: int | None = None,
        channel_axis: int | None = None,
        made_by: str | None = None,
    ) -> None:
        self.coarse = coarse
        self.details = details
        self.manifold = manifold
        self.lengths = lengths
        self.time_axis = from_the_end("time_axis", time_axis, coarse)
        self.channel_axis = from_the_end("channel_axis", channel_axis, coarse)
        self.made_by = made_by

    def _replace(
        self,
        coarse: Tensor | None = None,
        details: list[Tensor] | None = None,
        manifold: Manifold = None,
        lengths: Tensor | None = None,
        time_axis: int | None = None,
        channel_axis: int | None = None,
    ) -> "Pyramid":
        """A new pyramid with these parts or facts, and all others as they are.

        The axes are forgotten if one that lies behind them is added or removed.
        """
        points = self.coarse if coarse is None else coarse
        return Pyramid(
            points,
            self.details if details is None else details,
            self.manifold if manifold is None else manifold,
            self.lengths if lengths is None else lengths,
            _kept(self.time_axis, self.coarse, points) if time_axis is None else time_axis,
            _kept(self.channel_axis, self.coarse, points) if channel_axis is None else channel_axis,
            self.made_by,
        )

    def is_from_version_1(self, name: str = VERSION_1) -> bool:
        """Whether an earlier release saved it. TorchScript reads a constant only as a default."""
        made_by = self.made_by
        return made_by is not None and made_by == name

    def detach(self) -> "Pyramid":
        """As `Tensor.detach`."""
        details = [detail.detach() for detail in self.details]
        # Inside its own class, TorchScript knows no defaults.
        return self._replace(self.coarse.detach(), details, None, None, None, None)


PyramidOrTuple: TypeAlias = Union[Pyramid, tuple[Tensor, list[Tensor]]]  # noqa: UP007 (TorchScript)


def as_pyramid(given: PyramidOrTuple) -> Pyramid:
    """A plain `(coarse, details)` is a pyramid that knows no facts.

    An exported TorchScript file adds the lengths of a padded batch.
    """
    if isinstance(given, Pyramid):
        return given
    if not torch.jit.is_scripting():
        if getattr(given, "_fields", None) == ("coarse", "details", "lengths"):
            return Pyramid(given[0], given[1], lengths=given[2])  # type: ignore[misc]
        if not (isinstance(given, (tuple, list)) and len(given) == 2):
            raise TypeError(
                "pyramid must be one argument: a Pyramid, or a tuple (coarse, details); got "
                f"{type(given).__name__}"
            )
    return Pyramid(given[0], list(given[1]))


def _loaded(version: int, fields: dict[str, Any]) -> Pyramid:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this Pyramid has the format version {version}, and this release reads versions 1 to "
            f"{FORMAT_VERSION}; upgrade torch_pyramid"
        )
    return Pyramid(**fields)


class _Facts(NamedTuple):
    """All of a pyramid that is no tensor."""

    manifold: Manifold
    time_axis: int | None
    channel_axis: int | None
    made_by: str | None


def _keyed_tensors(pyramid: Pyramid) -> tuple[list[tuple[Any, Any]], _Facts]:
    names = ["coarse", "details"] + ["lengths"] * (pyramid.lengths is not None)
    facts = _Facts(pyramid.manifold, pyramid.time_axis, pyramid.channel_axis, pyramid.made_by)
    return [(pytree.GetAttrKey(name), getattr(pyramid, name)) for name in names], facts


def _tensors(pyramid: Pyramid) -> tuple[list[Any], _Facts]:
    keyed, facts = _keyed_tensors(pyramid)
    return [value for _, value in keyed], facts


def _from_tensors(tensors: Iterable[Any], facts: _Facts) -> Pyramid:
    coarse, details, *rest = tensors
    lengths = rest[0] if rest else None
    manifold, time_axis, channel_axis, made_by = facts
    return Pyramid(coarse, details, manifold, lengths, time_axis, channel_axis, made_by)


def _collated(pyramids: Sequence[Pyramid], **_: Any) -> Pyramid:
    """Stacked along a new first axis."""
    if len({(_tensors(p)[1], p.lengths is None) for p in pyramids}) > 1:
        raise ValueError(
            "the pyramids of a batch must have one manifold and the same axes, and either all or "
            "none must have lengths"
        )
    tensors = default_collate([_tensors(pyramid)[0] for pyramid in pyramids])
    return _from_tensors(tensors, _tensors(pyramids[0])[1])


# It holds tensors and plain values alone, so `torch.load` may open it in its safe mode.
torch.serialization.add_safe_globals([_loaded])
default_collate_fn_map[Pyramid] = _collated
pytree.register_pytree_node(
    Pyramid,
    _tensors,
    _from_tensors,
    serialized_type_name=f"torch_pyramid.Pyramid.{FORMAT_VERSION}",
    to_dumpable_context=_Facts._asdict,
    from_dumpable_context=lambda facts: _Facts(**facts),
    flatten_with_keys_fn=_keyed_tensors,
)
