"""`torch-pyramid export`."""

import argparse
import logging
import warnings

from torch_pyramid.denoising.storage import load_denoiser, save_denoiser
from torch_pyramid.exporting import export

_SUFFIXES = {".pt2": "pt2", ".onnx": "onnx", ".safetensors": "safetensors"}


def run(arguments: argparse.Namespace) -> None:
    """Export a denoiser."""
    model = load_denoiser(arguments.model)
    format = arguments.format or _SUFFIXES.get(arguments.output.suffix.lower(), "torchscript")
    if format == "safetensors":
        save_denoiser(model, arguments.output)
    else:
        if format != "torchscript":
            print("Tracing for any batch size and length; this takes some minutes.", flush=True)
        logging.getLogger("torch.onnx").setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", category=FutureWarning)
        export(model, arguments.output, format=format)
    print(
        f"Wrote {arguments.output}: {format}, for {model.manifold!r} points "
        f"{model.gate.geometry.layout}"
    )
