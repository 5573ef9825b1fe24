"""The commands that train, run or export a model."""

import argparse
import logging
import warnings

from torch_pyramid.denoising.loading import load_denoiser, save_denoiser
from torch_pyramid.exporting import writing
from torch_pyramid.live.filter import LiveFilter
from torch_pyramid.live.network import live_header, load_network
from torch_pyramid.storage.weights import LIVE, kind_of, read_weights, save_weights

_ADVICE_THAT_DOES_NOT_APPLY = (
    ".*does not have many workers.*",  # examples are cheap, and the cores are busy training
    ".*smaller than the logging interval.*",
    ".*LeafSpec.*",
    ".*`tensorboardX` has been removed.*",
    ".*dirpath has changed.*",
    ".*exists and is not empty.*",  # a resumed run writes beside its checkpoint
    ".*resuming from a checkpoint that ended.*",  # the examples go on where they stopped
    ".*args parameter is intended.*",
)


def hush_lightning() -> None:
    logging.getLogger("lightning.pytorch.utilities.rank_zero").setLevel(logging.WARNING)
    for message in _ADVICE_THAT_DOES_NOT_APPLY:
        warnings.filterwarnings("ignore", message=message)


def run_stage(arguments: argparse.Namespace) -> None:
    from torch_pyramid.training.runs.command import run

    hush_lightning()
    stage, overrides = arguments.command, ["--help"] if arguments.help_all else arguments.extra
    if path := run(stage, arguments.config, overrides, arguments.ckpt_path, arguments.allow):
        print(f"{'Checkpoint' if stage == 'fit' else 'Predictions'}: {path}")


def demo(arguments: argparse.Namespace) -> None:
    from torch_pyramid.demo.run import run

    hush_lightning()
    run(arguments.data, arguments.out, arguments.steps, arguments.seed, arguments.force)


def export(arguments: argparse.Namespace) -> None:
    output, format = arguments.output, arguments.format
    if format is None:
        is_weights = output.suffix.lower() == ".safetensors"
        format = "safetensors" if is_weights else writing.format_of(output)
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", category=FutureWarning)
    write = _live_filter if kind_of(read_weights(arguments.model)[0]) == LIVE else _denoiser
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
        writing.export(model, arguments.output, format=format)
    axis = model.options["time_axis"]
    layout = model.sequences.geometry.layout if axis is None else f"with time on axis {axis}"
    return f"for {model.manifold!r} points {layout}"


def _live_filter(arguments: argparse.Namespace, format: str) -> str:
    if arguments.time_axis is not None or arguments.network is not None:
        raise ValueError("--time-axis and --network do not apply to a live filter")
    if format == "safetensors":
        network = load_network(arguments.model)
        save_weights(arguments.output, live_header(network), network)
        return "the weights of a live filter"
    if arguments.manifold is None:
        raise ValueError("a live filter serves any manifold; name one, as in --manifold pose")
    live = LiveFilter(arguments.manifold, arguments.delay or 0, model=arguments.model)
    writing.export(live, arguments.output, format=format)
    return f"one step for {live.manifold!r} with a delay of {live.delay}; its first state is zeros"
