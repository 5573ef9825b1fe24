"""A TorchScript file that needs no class of ours, and holds none of its author's source."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple, Union

import torch
from torch import Tensor, nn

from torch_pyramid import pyramid
from torch_pyramid.exporting.tracing import Plain

_NO_TRAINER: Any = object()


class Pyramid(NamedTuple):
    coarse: Tensor
    details: list[Tensor]


class PaddedPyramid(NamedTuple):
    coarse: Tensor
    details: list[Tensor]
    lengths: Tensor


Tuples = Union[tuple[Tensor, list[Tensor]], tuple[Tensor, list[Tensor], Tensor]]  # noqa: UP007


def to_tuple(given: pyramid.Pyramid) -> Union[Pyramid, PaddedPyramid]:  # noqa: UP007
    lengths = given.lengths
    if lengths is None:
        return Pyramid(given.coarse, given.details)
    return PaddedPyramid(given.coarse, given.details, lengths)


def from_tuple(given: Tuples) -> pyramid.Pyramid:
    if torch.jit.isinstance(given, tuple[Tensor, list[Tensor], Tensor]):
        return pyramid.Pyramid(given[0], given[1], None, given[2])  # type: ignore[misc]
    return pyramid.Pyramid(given[0], given[1])


def save_torchscript(module: nn.Module, path: Path) -> None:
    # TorchScript reads every property, and a LightningModule's `trainer` raises if it has none.
    idle = [part for part in module.modules() if getattr(part, "_trainer", True) is None]
    try:
        for part in idle:
            part.trainer = _NO_TRAINER
        scripted = _with_tuples(module)
    finally:
        for part in idle:
            part.trainer = None  # type: ignore[assignment]
    _save_bare(scripted, path)


def save_traced(module: nn.Module, path: Path, example: Tensor) -> None:
    """For a module that scripting cannot read. A trace is refused if the user's code branches."""
    x = (
        example
        if min(example.shape[:2]) > 1
        else example.expand(
            *(max(size, 33) for size in example.shape[:2]), *example.shape[2:]
        ).clone()
    )
    with warnings.catch_warnings(record=True) as said, torch.no_grad():
        warnings.simplefilter("always", torch.jit.TracerWarning)
        traced = torch.jit.trace(Plain(module, []), (x,), check_trace=False)
    libraries = [Path(__file__).parents[1], Path(torch.__file__).parent]
    for warning in (warning for warning in said if warning.category is torch.jit.TracerWarning):
        if not any(map(Path(warning.filename).is_relative_to, libraries)):
            raise ValueError(
                f"{type(module).__name__} must be traced, since it calls convert or upsample, but "
                f"line {warning.lineno} of {warning.filename} depends on its input; use pt2"
            )
    _save_bare(traced, path)


def _save_bare(scripted: Any, path: Path) -> None:
    """torch stores each source file's path and text beside the code, for tracebacks alone."""
    buffer = io.BytesIO()
    torch.jit.save(scripted, buffer)
    with zipfile.ZipFile(buffer) as whole, zipfile.ZipFile(path, "w") as bare:
        for member in whole.infolist():
            if not member.filename.endswith(".debug_pkl"):
                bare.writestr(member, whole.read(member))


def _with_tuples(module: nn.Module) -> Any:
    """The scripted module, behind methods that take and give tuples in the place of a `Pyramid`.

    Python gets no object out of TorchScript without its class.
    """
    scripted = torch.jit.script(module)
    public = (name for name in dir(type(module)) if not name.startswith("_"))
    methods: dict[str, Any] = {name: getattr(scripted, name, None) for name in public}
    schemas = {name: method.schema for name, method in methods.items() if hasattr(method, "schema")}
    ends = [end for schema in schemas.values() for end in (*schema.arguments[1:], *schema.returns)]
    if not any(_holds_pyramid(end.type) for end in ends):
        return scripted
    holder = nn.Module()
    holder.module = scripted
    for name, value in vars(module).items():
        if isinstance(value, int | float | str) and not name.startswith("_"):
            setattr(holder, name, value)
    outer = torch.jit.script(holder)
    for name, schema in schemas.items():
        outer.define(_method(name, schema))
    return outer


def _method(name: str, schema: Any) -> str:
    """The source of a method that calls the module's."""
    parameters, values = [], []
    for argument in schema.arguments[1:]:
        is_pyramid = _is_pyramid(argument.type)
        kind = "Tuples" if is_pyramid else _annotation(argument.type)
        default = f" = {_literal(argument.default_value)}" if argument.has_default_value() else ""
        parameters.append(f"{argument.name}: {kind}{default}")
        values.append(f"from_tuple({argument.name})" if is_pyramid else argument.name)
    return (
        f"def {name}(self, {', '.join(parameters)}):\n"
        f"    result = self.module.{name}({', '.join(values)})\n"
        f"    return {_converted('result', schema.returns[0].type)}\n"
    )


def _literal(value: Any) -> str:
    return f"float('{value}')" if isinstance(value, float) else repr(value)


def _converted(value: str, kind: Any) -> str:
    if _is_pyramid(kind):
        return f"to_tuple({value})"
    if _holds_pyramid(kind) and kind.annotation_str.startswith("Tuple["):
        parts = (_converted(f"{value}[{k}]", part) for k, part in enumerate(kind.elements()))
        return f"({', '.join(parts)},)"
    if _holds_pyramid(kind) and kind.kind() == "ListType":
        return f"[{_converted('each', kind.getElementType())} for each in {value}]"
    if _holds_pyramid(kind) and kind.kind() == "DictType":
        each = _converted(f"{value}[key]", kind.getValueType())
        return f"dict([(key, {each}) for key in {value}.keys()])"
    return value if not _holds_pyramid(kind) else _annotation(kind)


def _annotation(kind: Any) -> str:
    if _holds_pyramid(kind) or "__torch__" in kind.annotation_str:
        raise ValueError(
            f"a TorchScript file with a Pyramid cannot take or give {kind.annotation_str}; use "
            "plain tuples, lists and dicts, or the pyramid's coarse and details"
        )
    return kind.annotation_str


def _is_pyramid(kind: Any) -> bool:
    """Or `PyramidOrTuple`."""
    return kind.kind() in ("ClassType", "UnionType") and _holds_pyramid(kind)


def _holds_pyramid(kind: Any) -> bool:
    is_one = kind.annotation_str.endswith(f"{pyramid.__name__}.Pyramid")
    return is_one or any(map(_holds_pyramid, kind.containedTypes()))
