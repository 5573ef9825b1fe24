"""Export a layer or a denoiser, for any batch size and length, to run without this package."""

import importlib.util
import os
from pathlib import Path
from typing import Any

import torch
import torch._dynamo
from torch import Tensor, nn

from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_choice
from torch_pyramid.denoising.learned import LearnedDenoiser
from torch_pyramid.manifolds.geometry import Geometry
from torch_pyramid.transform.intrinsic_means import KarcherAverage
from torch_pyramid.transform.layer import PseudoReversePyramid

FORMATS = ("torchscript", "pt2", "onnx")


def export(
    module: nn.Module,
    path: str | os.PathLike[str],
    *,
    format: str = "torchscript",
    example: Tensor | None = None,
) -> None:
    """Write a layer, a denoiser, or a module that holds some, whole or not at all.

    A layer's pt2 or ONNX file gives a plain tuple: the coarse points, then each level's details.

    Args:
        module: What to export, in its present mode.
        path: The file to write.
        format: `"torchscript"`, `"pt2"` for `torch.export.load`, or `"onnx"`.
        example: For pt2 and ONNX, an input that fixes the dtype, the number of batch axes and the
            size of a point. By default float32 `(batch, T, *point)` with points of size 3, and a
            joints axis after the batch if a denoiser shares context across joints.
    """
    require_choice("format", format, FORMATS)
    geometry = _require_exportable(module, format)
    with replacing(path) as scratch:
        if format == "torchscript":
            torch.jit.script(module).save(str(scratch))
            return
        # The tracer's cache of shapes costs more than it saves when they are symbolic.
        with torch._dynamo.config.patch(fake_tensor_cache_enabled=False):
            program = _trace(module, geometry, example)
            if format == "pt2":
                with scratch.open("wb") as file:
                    torch.export.save(program, file)
            else:
                _save_onnx(program, scratch)


def _save_onnx(program: torch.export.ExportedProgram, path: Path) -> None:
    # The optimiser takes `x + 1e-18` for `x`, which leaves 0 / 0. Runtimes optimise for themselves.
    converted: Any = torch.onnx.export(program, input_names=["x"], optimize=False, verbose=False)
    for node in converted.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, which would be most of the file
    converted.save(path, external_data=False)


def _require_exportable(module: nn.Module, format: str) -> Geometry:
    geometries = [part for part in module.modules() if isinstance(part, Geometry)]
    if not geometries:
        raise ValueError(f"{type(module).__name__} holds no pyramid; export it with torch itself")
    for geometry in geometries:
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
    if format == "onnx" and not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        raise ValueError(
            "ONNX export needs the packages onnx and onnxscript, the 'onnx' extra of this one"
        )
    return geometries[0]


class _PlainOutputs(nn.Module):
    """A Pyramid in a stored graph could not be loaded without this package."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, x: Tensor) -> Any:
        result = self.module(x)
        return (
            (result.coarse, *result.details)
            if isinstance(self.module, PseudoReversePyramid)
            else result
        )


def _trace(
    module: nn.Module, geometry: Geometry, example: Tensor | None
) -> torch.export.ExportedProgram:
    from torch.fx.experimental import _config

    if example is None:
        batch = (2, 5) if isinstance(module, LearnedDenoiser) and module.joints else (2,)
        example = torch.zeros(
            *batch, 1, *(3 if size < 0 else size for size in geometry.point_shape)
        )
    time = example.dim() - geometry.point_rank - 1
    # Only the shape counts. Every axis that may vary gets a size of its own, well above 1.
    stand_in = example.new_zeros(*range(5, 5 + time), 1031, *example.shape[time + 1 :])
    shapes = (dict.fromkeys(range(time + 1), torch.export.Dim.DYNAMIC),)
    # Without this, the tracer assumes that no size is ever 1, as the coarse one often is.
    with _config.patch(backed_size_oblivious=True):  # type: ignore[attr-defined]
        program = torch.export.export(_PlainOutputs(module), (stand_in,), dynamic_shapes=shapes)
    program.example_inputs = None
    return program
