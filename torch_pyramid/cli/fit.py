"""`torch-pyramid fit`: LightningCLI on the denoiser and its data."""

import argparse
import tempfile
import warnings
from pathlib import Path
from typing import Any

import yaml
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from torch_pyramid._options import require_choice
from torch_pyramid.cli.resuming import Stored
from torch_pyramid.cli.run_configs import VERSION_KEY, StoreConfig, upgraded
from torch_pyramid.cli.stored_names import require_given_names
from torch_pyramid.denoising.versions import FORMAT_VERSION
from torch_pyramid.io.text import decoded
from torch_pyramid.training import DenoiserModule, LiveModule, MotionData
from torch_pyramid.training.quiet import hush_lightning

_TASKS = {"denoise": DenoiserModule, "live": LiveModule}
_TRAINER_DEFAULTS = {
    "default_root_dir": "runs",
    "max_epochs": 10,
    "gradient_clip_val": 1.0,
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
}


class _FitCommand(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        if self.model_class is LiveModule:  # so that the run's own config names it too
            parser.add_argument("--task", choices=["live"], default="live")
        parser.add_argument(
            f"--{VERSION_KEY}",
            type=int,
            default=FORMAT_VERSION,
            help="that of the release that wrote the config",
        )
        parser.link_arguments("model.manifold", "data.manifold", apply_on="instantiate")


def run(arguments: argparse.Namespace) -> None:
    """Train, and say where the checkpoint is."""
    hush_lightning()
    warnings.filterwarnings("ignore", message=".*args parameter is intended.*")
    configs = [upgraded(_read_config(path)) for path in arguments.config]
    named = [config.pop("ckpt_path", None) for config in configs]
    checkpoint = arguments.ckpt_path or next(filter(None, reversed(named)), None)
    stored = None
    if checkpoint:
        stored = Stored(
            checkpoint, bool(configs) or any("--data." in word for word in arguments.extra)
        )
        require_given_names(stored.config, [configs, arguments.extra, arguments.allow], checkpoint)
        configs = [stored.config, *configs, stored.implied]
    tasks = [config.pop("task") for config in configs if "task" in config]
    for task in tasks:
        require_choice("task", task, _TASKS)
    if len(set(tasks)) > 1:
        raise ValueError(f"the configs and the checkpoint name different tasks: {tasks}")
    for config in configs:
        # An argument of Lightning's own fit, which version 1 saved.
        config.pop("weights_only", None)
    try:
        with tempfile.TemporaryDirectory() as folder:
            options = [
                _as_option(text, Path(folder) / f"{n}.yaml") for n, text in enumerate(configs)
            ]
            command = _FitCommand(
                _TASKS[tasks[0] if tasks else "denoise"],
                MotionData,
                args=["--help"] if arguments.help_all else [*options, *arguments.extra],
                run=False,
                seed_everything_default=0,
                trainer_defaults=_TRAINER_DEFAULTS,
                save_config_kwargs={"overwrite": True},
                auto_configure_optimizers=False,
                parser_kwargs={
                    "prog": "torch-pyramid fit",
                    "usage": "%(prog)s --config FILE [--KEY VALUE ...]",
                },
            )
        trainer: Any = command.trainer
        trainer.callbacks.append(StoreConfig(command))
        if stored is not None:
            stored.prepare(command)
        trainer.fit(command.model, command.datamodule, ckpt_path=checkpoint)
    except MisconfigurationException as mistake:
        raise ValueError(str(mistake)) from None
    if trainer.is_global_zero and (
        path := getattr(trainer.checkpoint_callback, "best_model_path", "")
    ):
        print(f"Checkpoint: {path}")


def _read_config(path: Path) -> dict[str, Any]:
    """Its keys, from UTF-8, UTF-16 or a legacy code page."""
    try:
        with path.open("rb") as file, decoded(file) as text:
            config = yaml.safe_load(text.read())
    except yaml.YAMLError as cause:
        raise ValueError(
            f"the config {path} is not valid YAML: {' '.join(str(cause).split())}"
        ) from None
    if not isinstance(config, dict):
        raise ValueError(f"{path} is empty or has no keys; expected a YAML config")
    return config


def _as_option(config: dict[str, Any], path: Path) -> str:
    path.write_text(yaml.safe_dump(config), "utf-8")
    return f"--config={path}"
