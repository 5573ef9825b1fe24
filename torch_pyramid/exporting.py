"""Export a layer or a denoiser, for any batch size and length, to run without this package."""

import copy
import importlib.util
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.export import ExportedProgram as Program

from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_choice
from torch_pyramid._runtime import has_torchscript
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.live.exported import ExportedStep
from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.manifolds.layouts import LayoutGeometry
from torch_pyramid.transform.inputs import InputChecks
from torch_pyramid.transform.intrinsic_means import KarcherAverage
from torch_pyramid.transform.layer import PseudoReversePyramid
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
    In ONNX the input is `x`, and the outputs are `coarse`, `details_0`, ...; or else `y`, or
    `y_0`, `y_1`, ... Every size may vary, as far as your own code lets it.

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
    checks = _require_exportable(module, format)
    with replacing(path) as scratch:
        if format == "torchscript":
            torch.jit.script(module).save(str(scratch))
            return
        example = _default_example(module, checks) if example is None else example
        if format == "onnx" and example.dtype == torch.float64:
            raise ValueError(
                "ONNX Runtime lacks float64 convolutions and angles; use float32 or pt2"
            )
        program, is_pyramid = _trace(module, checks, example)
        is_ours = isinstance(module, PseudoReversePyramid | LearnedDenoiser)
        if not (conditions := [] if is_ours else _conditions(program)):
            program = _for_all_sizes(program)
        count = len(program.graph_signature.user_outputs)
        names = ["y"] if count == 1 else [f"y_{k}" for k in range(count)]
        if is_pyramid:
            names = ["coarse", *(f"details_{k}" for k in range(count - 1))]
        _save(program, scratch, format, ["x"], names)
        if format == "onnx" and conditions:
            warnings.warn(
                "this module depends on the sizes of its input, which an ONNX file cannot "
                f"check; it holds only where {', '.join(conditions)}",
                stacklevel=2,
            )


def _export_step(live: LiveFilter, path: Path, format: str, example: Tensor | None) -> None:
    geometry = live.stepper.geometry
    point = [3 if size < 0 else size for size in geometry.point_shape]
    if example is not None:
        if not geometry.fits_point(list(example.shape)):
            raise ValueError(f"the example {list(example.shape)} is no sample of '{geometry.name}'")
        point = list(example.shape[-geometry.point_rank :])
    x = torch.ones(5, *point, dtype=torch.float32, device="cpu")
    step = ExportedStep(copy.deepcopy(live).cpu().float().requires_grad_(False).eval(), x)
    if format == "torchscript":
        torch.jit.script(step).save(str(path))
        return
    inputs = (
        x,
        x.new_zeros(5, dtype=torch.float64),
        x.new_ones(5, dtype=torch.bool),
        step.first_state(x),
    )
    program = torch.export.export(
        step, inputs, dynamic_shapes=[{0: torch.export.Dim.AUTO}] * 4, strict=False
    )
    _save(program, path, format, ["x", "time", "valid", "state"], ["y", "new_state"])


def format_of(path: str | os.PathLike[str]) -> str:
    """The format that a file's name asks for."""
    suffix = Path(path).suffix.lower()
    return suffix[1:] if suffix in (".pt2", ".onnx") else "torchscript"


def _save(program: Program, path: Path, format: str, inputs: list[str], outputs: list[str]) -> None:
    if format == "pt2":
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


def _require_exportable(module: nn.Module, format: str) -> InputChecks:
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
    return checks[0]


def _trace(module: nn.Module, checks: InputChecks, example: Tensor) -> tuple[Program, bool]:
    """The program, and whether its outputs are the parts of a pyramid."""
    kinds: list[type] = []

    class Plain(nn.Module):
        """A Pyramid in a stored graph could not be loaded without this package."""

        def __init__(self) -> None:
            super().__init__()
            self.module = module

        def forward(self, x: Tensor) -> Any:
            kinds.append(type(result := self.module(x)))
            return (result.coarse, *result.details) if isinstance(result, Pyramid) else result

    rank, channels = checks.geometry.point_rank, checks.channel_axis
    fixed = range(example.dim())[-rank:] if channels is None else [channels % example.dim()]
    free = [axis for axis in range(example.dim()) if axis not in fixed]

    def traced(sizes: Sequence[int]) -> Program:
        shapes = (dict.fromkeys(free, torch.export.Dim.AUTO),)
        return torch.export.export(
            Plain(), (example.new_zeros(sizes),), dynamic_shapes=shapes, strict=False
        )

    # A tracer takes a size of 1 for fixed, also that of a coarse curve.
    roomy = [
        5 + axis if axis in free and size < 2 else size for axis, size in enumerate(example.shape)
    ]
    layers = [
        part
        for part in module.modules()
        if isinstance(part, PseudoReversePyramid | LearnedDenoiser)
    ]
    enough = max(
        (part.levels if isinstance(part, PseudoReversePyramid) else 9 for part in layers), default=9
    )
    if roomy[time := checks.given_time(example.dim())] <= 1 << enough:
        roomy[time] = max(1031, (1 << min(enough, 20)) + 7)
    try:
        program = traced(roomy)
    except (RuntimeError, ValueError, IndexError):  # the user's code needs its own sizes
        if roomy == list(example.shape):
            raise
        program = traced(example.shape)
    return program, Pyramid in kinds


def _default_example(module: nn.Module, checks: InputChecks) -> Tensor:
    point = [3 if size < 0 else size for size in checks.geometry.point_shape]
    axis, channels = checks.time_axis, checks.channel_axis
    if channels is not None:
        rank = max(3, *(a + 1 if a >= 0 else -a for a in (axis or 0, channels)))
        return torch.zeros(*[1] * (rank - 1), *point).movedim(-1, channels)
    axes = 3 if axis is not None or (isinstance(module, LearnedDenoiser) and module.joints) else 2
    if axis is not None:
        axes = max(axis + 2, 2) if axis >= 0 else max(-axis - len(point) + 1, 2)
        axes = (
            max(axis + 1, 2) if axis >= 0 and isinstance(checks.geometry, LayoutGeometry) else axes
        )
    return torch.zeros(*[1] * axes, *point)


def _guards(program: Program) -> list[Any]:
    return program.graph.find_nodes(op="placeholder")[-1].meta["val"].fake_mode.shape_env.guards


def _conditions(program: Program) -> list[str]:
    """What the traced code asked of the sizes, apart from torch's own questions about strides."""
    of_strides = re.compile(r"\(_prims|linalg_eigh")
    return [str(guard.expr) for guard in _guards(program) if not of_strides.search(str(guard.sloc))]


def _for_all_sizes(program: Program) -> Program:
    """The tracer assumes that no size is 1, as a coarse one often is. Strides alone made it ask."""
    ranges = {size: type(span)(0, span.upper) for size, span in program.range_constraints.items()}
    for node in program.graph.find_nodes(
        op="call_function", target=torch.ops.aten.sym_constrain_range_for_size.default
    ):
        program.graph.erase_node(node)
    _guards(program).clear()
    graph = program.graph_module, program.graph, program.graph_signature, program.state_dict
    rest = program.module_call_graph, program.example_inputs, program.constants
    return Program(*graph, ranges, *rest, verifiers=program.verifiers)
