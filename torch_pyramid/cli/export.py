"""`torch-pyramid export`."""

import argparse
import logging
import warnings

from torch_pyramid.denoising.storage import load_denoiser, save_denoiser
from torch_pyramid.exporting import export, format_of


def run(arguments: argparse.Namespace) -> None:
    """Export a denoiser."""
    model = load_denoiser(
        arguments.model, manifold=arguments.manifold, time_axis=arguments.time_axis,
        network=arguments.network,
    )  # fmt: skip
    output, format = arguments.output, arguments.format
    if format is None:
        format = "safetensors" if output.suffix.lower() == ".safetensors" else format_of(output)
    if format == "safetensors":
        save_denoiser(model, output)
    else:
        if format != "torchscript":
            print("Tracing for any batch size and length.", flush=True)
        logging.getLogger("torch.onnx").setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", category=FutureWarning)
        export(model, output, format=format)
    axis = model.options["time_axis"]
    layout = model.sequences.geometry.layout if axis is None else f"with time on axis {axis}"
    print(f"Wrote {output}: {format}, for {model.manifold!r} points {layout}")
