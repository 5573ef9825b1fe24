"""A run's config inside its checkpoints. Its paths stay behind, in a file beside them."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lightning
import yaml
from lightning.pytorch.cli import LightningCLI

from torch_pyramid.training.base import Training
from torch_pyramid.training.checkpoints import (
    LEFT_OUT,
    digest,
    is_path,
    leave_out_folders,
    restore_folders,
)

CONFIG_KEY, PATHS_KEY = "torch_pyramid_config", "torch_pyramid_paths"


class StoreConfig(lightning.Callback):
    """Puts the whole config into each checkpoint, so that the run resumes without it."""

    def __init__(self, command: LightningCLI) -> None:
        config = yaml.safe_load(command.parser.dump(command.config, skip_none=False))
        if isinstance(command.model, Training) and "class_path" not in config["model"]:
            config["model"] = model_config(dict(command.model.hparams))
        self.paths, self.others = {}, {}
        for name, section, key in paths_in(config):
            text, section[key] = section[key], LEFT_OUT
            if "://" not in text and (name.startswith("trainer") or Path(text).exists()):
                self.paths[name] = str(Path(text).resolve())
            else:  # such as a URL, a model's name, or `~/data` that the user's class expands
                self.others[name] = {"text": text}
        self.text = yaml.safe_dump(config)
        # Runs may share a folder.
        self.file_name = f"paths-{digest(str(self.paths | self.others))}.yaml"

    def on_save_checkpoint(self, trainer: Any, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint[CONFIG_KEY], checkpoint[PATHS_KEY] = self.text, self.file_name
        if not isinstance(module, Training):
            leave_out_folders(checkpoint)
        for saver in trainer.checkpoint_callbacks if trainer.is_global_zero else ():
            if "://" not in str(saver.dirpath):
                folder = Path(saver.dirpath).resolve()
                paths = {name: _seen_from(folder, path) for name, path in self.paths.items()}
                folder.mkdir(parents=True, exist_ok=True)
                (folder / self.file_name).write_text(yaml.safe_dump(paths | self.others), "utf-8")

    def on_load_checkpoint(self, trainer: Any, module: Any, checkpoint: dict[str, Any]) -> None:
        restore_folders(checkpoint, trainer)


def _seen_from(folder: Path, path: str) -> str:
    """Relative, so that a project can move as a whole. Windows has no such path across drives."""
    return os.path.relpath(path, folder) if Path(path).drive == folder.drive else path


def model_config(options: dict[str, Any]) -> dict[str, Any]:
    """The `model` keys, from a module's hyperparameters."""
    return {name: value for name, value in options.items() if name[0] != "_"} | {"weights": None}


def paths_in(config: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """The full name of each path in the config, its section, and its key there."""

    def below(node: Any, name: str) -> Iterator[tuple[str, dict[str, Any], str]]:
        entries: Any = node.items() if isinstance(node, dict) else enumerate(node)
        for key, value in entries:
            if isinstance(value, dict | list):
                yield from below(value, f"{name}.{key}")
            elif key != "class_path" and is_path(key, value):
                yield f"{name}.{key}", node, key

    for section in ("model", "data", "trainer"):
        yield from below(config.get(section) or {}, section)


def with_paths(config: dict[str, Any], checkpoint: Path, file_name: str) -> dict[str, Any]:
    """The paths that belong to the checkpoint here. A copy of it writes beside itself."""
    folder = checkpoint.resolve().parent
    file = folder / Path(file_name).name
    known = yaml.safe_load(file.read_bytes()) if file.is_file() else {}
    for name, section, key in paths_in(config):
        if section[key] == LEFT_OUT and name in known:
            own = known[name]
            section[key] = own["text"] if isinstance(own, dict) else os.path.normpath(folder / own)
    outputs = [
        (section, key) for name, section, key in paths_in(config) if name.startswith("trainer")
    ]
    places = [Path(section[key]) for section, key in outputs]
    is_at_home = any(place.is_absolute() and folder.is_relative_to(place) for place in places)
    for section, key in outputs:
        if section[key] == LEFT_OUT or (Path(section[key]).is_absolute() and not is_at_home):
            section[key] = str(folder)
    return config
