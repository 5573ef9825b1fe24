"""Export a layer or a denoiser, for any batch size and length, to run without this package."""

import importlib.util
import os
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_choice
from torch_pyramid._runtime import has_torchscript
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.transform.inputs import InputChecks, resolved_time_axis
from torch_pyramid.transform.intrinsic_means import KarcherAverage
from torch_pyramid.transform.pyramid import Pyramid

FORMATS = ("torchscript", "pt2", "onnx")


def export(
    module: nn.Module,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    example: Tensor | None = None,
) -> None:
    """Write a layer, a denoiser, or a module that holds some, whole or not at all.

    A layer's pt2 or ONNX file gives a plain tuple: the coarse points, then each level's details.
    In ONNX the input is `x`, and the outputs are `coarse`, `details_0`, ..., or else `y`.

    Args:
        module: What to export, in its present mode.
        path: The file to write.
        format: `"torchscript"`, `"pt2"` for `torch.export.load`, or `"onnx"`. By default the
            suffix `.pt2` or `.onnx` says it, and any other means TorchScript.
        example: For pt2 and ONNX, an input that fixes the dtype, the number of batch axes and the
            size of a point. By default float32 `(batch, T, *point)` with points of size 3, and a
            joints axis if a denoiser shares context across joints or `time_axis` is given.
    """
    format = format_of(path) if format is None else format
    require_choice("format", format, FORMATS)
    if isinstance(getattr(module, "denoiser", None), LearnedDenoiser) and hasattr(
        module, "training_step"
    ):
        module = module.get_submodule("denoiser")
    checks = _require_exportable(module, format)
    with replacing(path) as scratch:
        if format == "torchscript":
            torch.jit.script(module).save(str(scratch))
            return
        program = _trace(
            _PlainOutputs(module),
            checks,
            _default_example(module, checks) if example is None else example,
        )
        if format == "pt2":
            with scratch.open("wb") as file:
                torch.export.save(program, file)
        else:
            _save_onnx(program, scratch)


def format_of(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for."""
    suffix = Path(path).suffix.lower()
    return suffix[1:] if suffix in (".pt2", ".onnx") else "torchscript"


def _save_onnx(program: torch.export.ExportedProgram, path: Path) -> None:
    count = len(program.graph_signature.user_outputs)
    names = ["y"] if count == 1 else ["coarse", *(f"details_{k}" for k in range(count - 1))]
    # The optimiser takes long, and runtimes optimise for themselves.
    converted: Any = torch.onnx.export(
        program,
        (),
        input_names=["x"],
        output_names=names,
        dynamo=True,
        optimize=False,
        verbose=False,
    )
    for node in converted.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, which would be most of the file
    converted.save(path, external_data=False)


def _require_exportable(module: nn.Module, format: str) -> InputChecks:
    if format == "torchscript" and not has_torchscript():
        raise ValueError(
            f"torch {torch.__version__} has no TorchScript; export as pt2, or install the "
            "'torchscript' extra of this package, which holds torch below 2.16"
        )
    checks = [part for part in module.modules() if isinstance(part, InputChecks)]
    if not checks:
        raise ValueError(f"{type(module).__name__} holds no pyramid; export it with torch itself")
    for geometry in (part.geometry for part in checks):
        if format not in geometry.exports:
            instead = (
                f"use {' or '.join(geometry.exports)}" if geometry.exports else "run it in Python"
            )
            raise ValueError(
                f"the manifold {geometry.name!r} cannot be exported as {format}; {instead}"
            )
    if format != "torchscript" and any(
        isinstance(part, KarcherAverage) for part in module.modules()
    ):
        raise ValueError(
            f"mean='karcher' iterates until it converges, which {format} cannot hold; use "
            "torchscript, or mean='tangent'"
        )
    if format == "onnx" and torch.__version__ < "2.8":
        raise ValueError(
            f"ONNX export needs torch 2.8 or later, and this is {torch.__version__}, whose "
            "exporter fails on varying sizes; use torchscript or pt2"
        )
    if format == "onnx" and not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        raise ValueError(
            "ONNX export needs the packages onnx and onnxscript, the 'onnx' extra of this one"
        )
    return checks[0]


class _PlainOutputs(nn.Module):
    """A Pyramid in a stored graph could not be loaded without this package."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, x: Tensor) -> Any:
        result = self.module(x)
        return (result.coarse, *result.details) if isinstance(result, Pyramid) else result


def _default_example(module: nn.Module, checks: InputChecks) -> Tensor:
    point = [3 if size < 0 else size for size in checks.geometry.point_shape]
    axis = checks.time_axis
    axes = 3 if axis is not None or (isinstance(module, LearnedDenoiser) and module.joints) else 2
    if axis is not None:
        axes = max(axis + 2, 2) if axis >= 0 else max(-axis - len(point) + 1, 2)
    return torch.zeros(*[1] * axes, *point)


def _trace(module: nn.Module, checks: InputChecks, example: Tensor) -> torch.export.ExportedProgram:
    rank = checks.geometry.point_rank
    # Only the shape counts. Every axis that may vary gets a size of its own, well above 1.
    sizes = [*range(5, 5 + example.dim() - rank)]
    sizes[resolved_time_axis(checks.time_axis, example.dim(), rank)] = 1031
    stand_in = example.new_zeros(*sizes, *example.shape[-rank:])
    shapes = (dict.fromkeys(range(len(sizes)), torch.export.Dim.DYNAMIC),)
    program = torch.export.export(module, (stand_in,), dynamic_shapes=shapes, strict=False)
    return _for_all_sizes(program)


def _for_all_sizes(program: torch.export.ExportedProgram) -> torch.export.ExportedProgram:
    """The tracer assumes that no size is 1, as a coarse one often is. Our graphs hold for those."""
    ranges = {size: type(span)(0, span.upper) for size, span in program.range_constraints.items()}
    for node in program.graph.find_nodes(
        op="call_function", target=torch.ops.aten.sym_constrain_range_for_size.default
    ):
        program.graph.erase_node(node)
    program.graph.find_nodes(op="placeholder")[-1].meta["val"].fake_mode.shape_env.guards.clear()
    return torch.export.ExportedProgram(
        program.graph_module, program.graph, program.graph_signature, program.state_dict, ranges,
        program.module_call_graph, program.example_inputs, program.constants,
        verifiers=program.verifiers,
    )  # fmt: skip
