"""A checkpoint is handed to others: it holds none of its author's folders, and imports no code."""

import contextlib
import hashlib
import os
from pathlib import Path, PurePath
from typing import Any

import fsspec
import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint

# What a checkpoint holds in the place of a path.
LEFT_OUT = "<not stored in checkpoints>"
_FILES = ("best_model_path", "kth_best_model_path", "last_model_path")


def digest(text: str) -> str:
    """Enough to know a folder again, and not to read its name."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def is_path(key: object, value: object) -> bool:
    """Whether an option names a file or a folder."""
    if not isinstance(value, str) or not value:
        return False
    is_named = str(key).endswith(("path", "dir", "folder"))
    return is_named or value == LEFT_OUT or (os.sep in value and os.path.exists(value))  # noqa: PTH110


def require_data_paths(**paths: str | None) -> None:
    for name in (name for name, path in paths.items() if path == LEFT_OUT):
        raise ValueError(
            f"a checkpoint does not say where its data was; pass --data.{name}, or {name}="
        )


def leave_out_folders(checkpoint: dict[str, Any]) -> None:
    """Those of the data, and those that `ModelCheckpoint` has written to."""
    data = checkpoint.get("datamodule_hyper_parameters", {})
    data.update({key: LEFT_OUT for key, value in data.items() if is_path(key, value)})
    states = checkpoint.get("callbacks", {})
    for key, state in states.items():
        if "best_k_models" in state:
            states[key] = _moved(state, _token(state["dirpath"]))


def restore_folders(checkpoint: dict[str, Any], trainer: lightning.Trainer) -> None:
    """A run that goes on in its own folder must know its best checkpoints again."""
    states = checkpoint.get("callbacks", {})
    for saver in trainer.checkpoint_callbacks:
        if isinstance(saver, ModelCheckpoint) and (state := states.get(saver.state_key)):
            if state.get("dirpath") == _token(saver.dirpath):
                states[saver.state_key] = _moved(state, str(saver.dirpath))


def _token(folder: Any) -> str:
    return f"folder-{digest(str(Path(str(folder)).resolve()))}"


def _moved(state: dict[str, Any], folder: str) -> dict[str, Any]:
    def moved(file: str) -> str:
        path, old = PurePath(file), state["dirpath"] or ""
        is_inside = path.is_relative_to(old) and ".." not in path.parts
        # Joined as Lightning does, which compares them as text.
        return file and os.path.join(folder, path.relative_to(old) if is_inside else path.name)  # noqa: PTH118

    best = {moved(file): score for file, score in state["best_k_models"].items()}
    files = {key: moved(state[key]) for key in _FILES}
    return state | files | {"dirpath": folder, "best_k_models": best}


class LoadsNoCode:
    """Lightning would import whatever a checkpoint names as its `_instantiator`."""

    @classmethod
    def stored_options(cls, checkpoint: dict[str, Any]) -> dict[str, Any]:
        """The arguments that build the checkpoint's module in this release."""
        return {}

    @classmethod
    def _built(cls, options: dict[str, Any]) -> dict[str, Any]:
        """The same, with those objects made whose description must import nothing."""
        return options

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *arguments: Any, **options: Any) -> Any:
        """As Lightning's. It imports nothing that only the checkpoint names."""
        is_open, is_safe = (
            hasattr(checkpoint_path, "read"),
            options.get("weights_only") is not False,
        )
        start = checkpoint_path.tell() if is_open else 0
        with (
            contextlib.nullcontext(checkpoint_path)
            if is_open
            else fsspec.open(checkpoint_path) as file
        ):
            checkpoint = torch.load(file, map_location="cpu", weights_only=is_safe)
            file.seek(start)
        stored = {
            k: v
            for k, v in cls.stored_options(checkpoint).items()
            if k not in options and k[0] != "_"
        }
        load = super().load_from_checkpoint  # type: ignore[misc]
        return load(checkpoint_path, *arguments, **cls._built(stored) | options, _instantiator=None)
