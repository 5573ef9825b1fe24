"""Export a layer or a denoiser, for any batch size and length, to run without this package."""

import copy
import importlib.util
import os
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.export import ExportedProgram as Program

from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_choice
from torch_pyramid._runtime import OnlyTracesError, has_torchscript
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.exporting.live_step import ExportedStep
from torch_pyramid.exporting.torchscript import save_torchscript, save_traced
from torch_pyramid.exporting.tracing import default_example, for_all_sizes, trace
from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.trajectory import Trajectory
from torch_pyramid.transform.gate.gate import Gate, as_tensor
from torch_pyramid.transform.reference.intrinsic_means import KarcherAverage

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
    In ONNX the input is `x`, and the outputs are `coarse`, `details_0`, ...; or else `y`, or
    `y_0`, `y_1`, ... Every size may vary. Where your own code depends on one, the file
    refuses the sizes at which it would be wrong. It holds none of your paths or comments.

    Of a `LiveFilter` it writes one step in float32, from `(x, time, valid, state)` to `(y, state)`.
    The first state is zeros in float64, and its `example` is a sample.

    Args:
        module: What to export, in its present mode.
        path: The file to write.
        format: `"torchscript"`, `"pt2"` for `torch.export.load`, or `"onnx"`. By default the
            suffix `.pt2` or `.onnx` says it, and any other means TorchScript.
        example: For pt2 and ONNX, an input that fixes the dtype, the number of batch axes and the
            size of a point, and at whose sizes your code is traced.
            By default float32 `(batch, T, *point)` with points of size 3, and a
            joints axis if a denoiser shares context across joints or `time_axis` is given.

    Raises:
        ValueError: If the format cannot hold a part of the module. The message names that part, and
            what to use instead.

    Example:
        >>> export(PseudoReversePyramid("euclidean", levels=1), "layer.pt2")
        >>> exported = torch.export.load("layer.pt2").module()
        >>> [part.shape[1] for part in exported(torch.zeros(2, 50, 3))]
        [25, 50]
    """
    format = format_of(path) if format is None else format
    require_choice("format", format, FORMATS)
    _require_format(format)
    if isinstance(module, LiveFilter):
        with replacing(path) as scratch:
            _export_step(module, scratch, format, example)
        return
    if isinstance(getattr(module, "denoiser", None), LearnedDenoiser) and hasattr(
        module, "training_step"
    ):
        module = module.get_submodule("denoiser")
    gate = _require_exportable(module, format)
    with replacing(path) as scratch:
        if format == "torchscript":
            try:
                return save_torchscript(module, scratch)
            except OnlyTracesError:
                return save_traced(module, scratch, _example(module, gate, example))
        example = _example(module, gate, example)
        if format == "onnx" and example.dtype == torch.float64:
            raise ValueError(
                "ONNX Runtime lacks float64 convolutions and angles; use float32 or pt2"
            )
        program, gives_pyramid, sizes, conditions = trace(module, gate, example)
        count = len(program.graph_signature.user_outputs)
        names = ["y"] if count == 1 else [f"y_{k}" for k in range(count)]
        if gives_pyramid:
            names = ["coarse", *(f"details_{k}" for k in range(count - 1))]
        _save(program, scratch, format, ["x"], names, (conditions, sizes))


def _example(module: nn.Module, gate: Gate | None, example: Tensor | None) -> Tensor:
    if example is not None:
        return as_tensor(example, "example")
    if gate is None:
        raise ValueError(f"export needs an input of {type(module).__name__}; pass example=")
    return default_example(module, gate)


def _export_step(live: LiveFilter, path: Path, format: str, example: Tensor | None) -> None:
    geometry = live.stepper.geometry
    point = [3 if size < 0 else size for size in geometry.point_shape]
    shape = [5, *point] if example is None else list(example.shape)
    if not geometry.fits_point(shape):
        raise ValueError(f"the example {shape} is no sample of '{geometry.name}'")
    # A tracer takes a size of 1 for fixed, and equal sizes for one.
    batch = [5 + axis for axis in range(max(len(shape) - geometry.point_rank, 1))]
    x = torch.ones(*batch, *shape[-geometry.point_rank :], dtype=torch.float32, device="cpu")
    step = ExportedStep(copy.deepcopy(live).cpu().float().requires_grad_(False).eval(), x)
    if format == "torchscript":
        save_torchscript(step, path)
        return
    marks = x.new_zeros(batch, dtype=torch.float64), x.new_ones(batch, dtype=torch.bool)
    shapes = [dict.fromkeys(range(len(batch)), torch.export.Dim.AUTO)] * 4
    inputs = x, *marks, step.first_state(x)
    program = for_all_sizes(torch.export.export(step, inputs, dynamic_shapes=shapes, strict=False))
    _save(program, path, format, ["x", "time", "valid", "state"], ["y", "new_state"])


def format_of(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for."""
    suffix = Path(path).suffix.lower()
    return suffix[1:] if suffix in (".pt2", ".onnx") else "torchscript"


def _save(
    program: Program,
    path: Path,
    format: str,
    inputs: list[str],
    outputs: list[str],
    limits: tuple[list[Any], list[Any]] = ([], []),
) -> None:
    """`limits` are the conditions on the sizes of the input, and those sizes."""
    if format == "pt2":
        for part in program.graph_module.modules():
            for node in part.graph.nodes:
                node.meta.pop("stack_trace", None)  # the author's folders and comments
        with path.open("wb") as file:
            torch.export.save(program, file)
        return
    # The optimiser takes long, and takes a term such as 1e-12 for zero.
    converted: Any = torch.onnx.export(
        program,
        (),
        input_names=inputs,
        output_names=outputs,
        dynamo=True,
        optimize=False,
        verbose=False,
    )
    if "state" in inputs:  # a step is small, and its time goes to needless nodes
        from onnxscript import optimizer

        optimizer.fold_constants(converted.model)
        optimizer.remove_unused_nodes(converted.model)
    if limits[0]:
        from torch_pyramid.exporting.onnx_conditions import require_in_graph

        require_in_graph(converted.model.graph, *limits)
    for node in converted.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, which would be most of the file
    converted.save(path, external_data=False)


def _require_format(format: str) -> None:
    if format == "torchscript" and not has_torchscript():
        raise ValueError(
            f"torch {torch.__version__} has no TorchScript; export as pt2, or install the "
            "'torchscript' extra of this package, which holds torch below 2.16"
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


def _require_exportable(module: nn.Module, format: str) -> Gate | None:
    for part in module.modules():
        if isinstance(part, Trajectory | LiveFilter):
            part.__prepare_scriptable__()
    for geometry in (part for part in module.modules() if isinstance(part, Geometry)):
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
    return next((part for part in module.modules() if isinstance(part, Gate)), None)
