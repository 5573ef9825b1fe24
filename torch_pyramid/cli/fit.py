"""`torch-pyramid fit`: LightningCLI on the denoiser and its data."""

import argparse
import warnings
from pathlib import Path

from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from torch_pyramid.denoising.storage import load_denoiser
from torch_pyramid.io.text import decode
from torch_pyramid.training import DenoiserModule, MotionData
from torch_pyramid.training.quiet import hush_lightning

_TRAINER_DEFAULTS = {
    "default_root_dir": "runs",
    "max_epochs": 10,
    "gradient_clip_val": 1.0,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
}


class _FitCommand(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.link_arguments("model.manifold", "data.manifold")


def run(arguments: argparse.Namespace) -> None:
    """Train, and say where the checkpoint is."""
    options = [f"--config={_plain_config(path)}" for path in arguments.config]
    if arguments.ckpt_path:
        load_denoiser(Path(arguments.ckpt_path))  # names what is wrong with a bad file
        options.append(f"--ckpt_path={arguments.ckpt_path}")
    hush_lightning()
    warnings.filterwarnings("ignore", message=".*args parameter is intended.*")
    try:
        command = _FitCommand(
            DenoiserModule,
            MotionData,
            args=["fit", "--help"] if arguments.help_all else ["fit", *options, *arguments.extra],
            seed_everything_default=0,
            trainer_defaults=_TRAINER_DEFAULTS,
            save_config_kwargs={"overwrite": True},
            auto_configure_optimizers=False,
            parser_kwargs={
                "prog": "torch-pyramid",
                "fit": {"usage": "torch-pyramid fit --config FILE [--KEY VALUE ...]"},
            },
        )
    except MisconfigurationException as mistake:
        raise ValueError(str(mistake)) from None
    trainer = command.trainer
    if trainer.is_global_zero and (
        path := getattr(trainer.checkpoint_callback, "best_model_path", "")
    ):
        print(f"Checkpoint: {path}")


def _plain_config(path: Path) -> str:
    """The path of a UTF-8 config. Any other is passed as its text, which the parser takes too."""
    text = decode(path.read_bytes(), str(path))
    if not any(line.strip() for line in text.lines):
        raise ValueError(f"{path} is empty; expected a YAML config")
    return str(path) if text.encoding == "utf-8" and not text.mark else "\n".join(text.lines)
