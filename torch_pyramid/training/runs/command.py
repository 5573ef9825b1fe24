"""`fit`, `validate`, `test` and `predict`: LightningCLI, on our modules or on the user's own."""

from pathlib import Path
from typing import Any

import lightning
import torch
import yaml
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import BasePredictionWriter
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from torch_pyramid._atomic import replacing
from torch_pyramid._options import require_choice
from torch_pyramid.denoising.learned import OPTIONS
from torch_pyramid.io.text import decoded
from torch_pyramid.storage.class_paths import importing_from
from torch_pyramid.storage.migrations import CONFIG_VERSION_KEY, upgraded_config
from torch_pyramid.storage.weights import DENOISER
from torch_pyramid.training.data import MotionData
from torch_pyramid.training.denoiser import DenoiserModule
from torch_pyramid.training.runs.configs import StoreConfig
from torch_pyramid.training.runs.resuming import TASKS, StoredRun
from torch_pyramid.training.runs.stored_names import require_given_names
from torch_pyramid.training.skeleton_data import SkeletonData

_TRAINER_DEFAULTS = {
    "default_root_dir": "runs",
    "log_every_n_steps": 10,
    "num_sanity_val_steps": 0,
}


class _Command(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        # These two are options so that the run's own config names them.
        for task, classes in TASKS.items():
            if (self.model_class, self.datamodule_class) == classes and task != "denoise":
                parser.add_argument("--task", choices=[task], default=task)
        parser.add_argument(f"--{CONFIG_VERSION_KEY}", type=int, default=DENOISER.version)
        if self.model_class is DenoiserModule:
            # None stands for "as in the weights", which the denoiser's own defaults would hide.
            types = OPTIONS | {"network": Any, "xi": float | list[float]}
            for name in (name for name in types if name not in ("manifold", "time_axis")):
                text = "see LearnedDenoiser"
                parser.add_argument(f"--model.{name}", type=types[name] | None, help=text)
        if self.datamodule_class is MotionData and not self.subclass_mode_model:
            parser.link_arguments("model.manifold", "data.manifold", apply_on="instantiate")
        if self.datamodule_class is SkeletonData and not self.subclass_mode_model:
            parser.link_arguments("data.skeleton", "model.skeleton", apply_on="instantiate")


def run(
    stage: str, files: list[Path], overrides: list[str], checkpoint: str | None, allowed: list[str]
) -> Path | None:
    """Run a stage of Lightning's trainer. Gives the checkpoint or the predictions, if it wrote any.

    `overrides` are options such as `--trainer.max_epochs 3`, and `allowed` the classes of the
    user's own that the checkpoint may import.
    """
    configs = [upgraded_config(_read_config(path)) for path in files]
    named = [config.pop("ckpt_path", None) for config in configs]
    checkpoint, stored = checkpoint or next(filter(None, reversed(named)), None), None
    with importing_from(Path.cwd(), *(path.resolve().parent for path in files)):
        if checkpoint:
            stored = StoredRun(checkpoint, bool(configs) or any("--data" in o for o in overrides))
            require_given_names(stored.config, [configs, overrides, allowed], checkpoint)
            configs = [stored.config, *configs, stored.implied]
        try:
            command = _command(stage, configs, overrides)
            trainer: Any = command.trainer
            trainer.callbacks.append(StoreConfig(command))
            if stored is not None:
                stored.prepare(command, stage)
            elif stage != "fit" and not command.config.get("model.weights"):
                raise ValueError(f"{stage} needs trained weights; pass --ckpt_path")
            return _run_stage(stage, command, checkpoint)
        except MisconfigurationException as mistake:
            raise ValueError(str(mistake)) from None


def _command(stage: str, configs: list[dict[str, Any]], overrides: list[str]) -> LightningCLI:
    tasks = [config.pop("task") for config in configs if "task" in config]
    for task in tasks:
        require_choice("task", task, TASKS)
    if len(set(tasks)) > 1:
        raise ValueError(f"the configs and the checkpoint name different tasks: {tasks}")
    own_model, own_data = (_names_a_class(key, configs, overrides) for key in ("model", "data"))
    model, data = TASKS[tasks[0] if tasks else "denoise"]
    # The user's module may have loaders of its own.
    has_data = any("data" in config for config in configs) or any("--data" in o for o in overrides)
    defaults = _TRAINER_DEFAULTS | ({} if own_model else {"gradient_clip_val": 1.0})
    if not _ends_otherwise(configs, overrides):
        defaults |= {"max_epochs": 10}
    return _Command(
        lightning.LightningModule if own_model else model,
        None if own_data or (own_model and not has_data) else data,
        args=[*(f"--config={yaml.safe_dump(config)}" for config in configs if config), *overrides],
        run=False,
        subclass_mode_model=own_model,
        seed_everything_default=0,
        trainer_defaults=defaults,
        save_config_kwargs={"overwrite": True},
        parser_kwargs={
            "prog": f"torch-pyramid {stage}",
            "usage": "%(prog)s --config FILE [--KEY VALUE ...]",
        },
    )


def _ends_otherwise(configs: list[dict[str, Any]], overrides: list[str]) -> bool:
    """Whether the run has a limit on its steps or its time, which ten epochs must not cut short."""
    trainers = [config["trainer"] for config in configs if isinstance(config.get("trainer"), dict)]
    return any(
        any(own.get(key) not in (None, -1) for own in trainers)
        or any(option.startswith(f"--trainer.{key}") for option in overrides)
        for key in ("max_steps", "max_time")
    )


def _names_a_class(key: str, configs: list[dict[str, Any]], overrides: list[str]) -> bool:
    sections = [config[key] for config in configs if key in config]
    is_in_config = any(not isinstance(own, dict) or "class_path" in own for own in sections)
    return is_in_config or any(
        o.split("=")[0] in (f"--{key}", f"--{key}.class_path") for o in overrides
    )


def _run_stage(stage: str, command: LightningCLI, checkpoint: str | None) -> Path | None:
    trainer: Any = command.trainer
    options = {"datamodule": command.datamodule, "ckpt_path": checkpoint}
    if stage == "predict":
        is_written = any(isinstance(own, BasePredictionWriter) for own in trainer.callbacks)
        if results := trainer.predict(command.model, return_predictions=not is_written, **options):
            rank = f"_{trainer.global_rank}" * (trainer.world_size > 1)
            path = Path(trainer.log_dir, f"predictions{rank}.pt")
            with replacing(path) as scratch:
                torch.save(results, scratch)
            return path
        return None
    getattr(trainer, stage)(command.model, **options)
    best = getattr(trainer.checkpoint_callback, "best_model_path", "")
    return Path(best) if best and stage == "fit" and trainer.is_global_zero else None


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
