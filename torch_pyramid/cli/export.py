"""`torch-pyramid export`."""

import argparse
import logging
import warnings

from torch_pyramid.denoising.storage import load_denoiser, save_denoiser
from torch_pyramid.exporting.writing import export, format_of
from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.live.storage import is_live, load_network, save_network


def run(arguments: argparse.Namespace) -> None:
    """Export a denoiser, or one step of a live filter."""
    output, format = arguments.output, arguments.format
    if format is None:
        format = "safetensors" if output.suffix.lower() == ".safetensors" else format_of(output)
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", category=FutureWarning)
    write = _live_filter if is_live(arguments.model) else _denoiser
    print(f"Wrote {output}: {format}, {write(arguments, format)}")


def _denoiser(arguments: argparse.Namespace, format: str) -> str:
    if arguments.delay is not None:
        raise ValueError(f"--delay is for a live filter, and {arguments.model} is none")
    options = {name: getattr(arguments, name) for name in ("manifold", "time_axis", "network")}
    model = load_denoiser(arguments.model, **options)
    if format == "safetensors":
        save_denoiser(model, arguments.output)
    else:
        if format != "torchscript":
            print("Tracing for any batch size and length.", flush=True)
        export(model, arguments.output, format=format)
    axis = model.options["time_axis"]
    layout = model.sequences.geometry.layout if axis is None else f"with time on axis {axis}"
    return f"for {model.manifold!r} points {layout}"


def _live_filter(arguments: argparse.Namespace, format: str) -> str:
    if arguments.time_axis is not None or arguments.network is not None:
        raise ValueError("--time-axis and --network do not apply to a live filter")
    if format == "safetensors":
        save_network(load_network(arguments.model), arguments.output)
        return "the weights of a live filter"
    if arguments.manifold is None:
        raise ValueError("a live filter serves any manifold; name one, as in --manifold pose")
    live = LiveFilter(arguments.manifold, arguments.delay or 0, model=arguments.model)
    export(live, arguments.output, format=format)
    return f"one step for {live.manifold!r} with a delay of {live.delay}; its first state is zeros"
