"""A checkpoint is handed to others, so it holds none of its author's folders."""

import hashlib
import os
from pathlib import Path, PurePath
from typing import Any

import lightning
from lightning.pytorch.callbacks import ModelCheckpoint

# What a checkpoint holds in the place of a path.
LEFT_OUT = "<not stored in checkpoints>"
DATA_PATHS = ("path", "val_path", "clean_path")
_FILES = ("best_model_path", "kth_best_model_path", "last_model_path")


def digest(text: str) -> str:
    """Enough to know a folder again, and not to read its name."""
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def leave_out_folders(checkpoint: dict[str, Any]) -> None:
    """Those of the data, and those that `ModelCheckpoint` has written to."""
    data = checkpoint.get("datamodule_hyper_parameters", {})
    data.update({name: LEFT_OUT for name in DATA_PATHS if data.get(name)})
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
