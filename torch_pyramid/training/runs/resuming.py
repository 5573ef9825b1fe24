"""A checkpoint holds its run's config, so that the run resumes from it alone."""

import pickle
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.cli import LightningCLI

from torch_pyramid.denoising.unet import require_skeleton
from torch_pyramid.storage.migrations import implied_options, upgraded_config, upgraded_options
from torch_pyramid.storage.weights import (
    DENOISER,
    HEADER_KEY,
    LIVE,
    is_checkpoint,
    kind_of,
    read_weights,
)
from torch_pyramid.training.base import Training
from torch_pyramid.training.data import MotionData
from torch_pyramid.training.denoiser import DenoiserModule
from torch_pyramid.training.live.module import LiveModule
from torch_pyramid.training.runs.configs import CONFIG_KEY, PATHS_KEY, model_config, with_paths
from torch_pyramid.training.skeleton_data import SkeletonData

# What the key `task` of a config names: a module and its data.
TASKS: dict[str, tuple[type[Training], Any]] = {
    "denoise": (DenoiserModule, MotionData),
    "live": (LiveModule, MotionData),
    "skeleton": (DenoiserModule, SkeletonData),
}
# These change nothing in the weights' meaning, so a resumed run may set them anew.
_FREE_OPTIONS = ("shifts", "time_axis")


class StoredRun:
    """A checkpoint, and its run's config. `has_data` says whether the user named the data again."""

    def __init__(self, name: str, has_data: bool) -> None:
        self.path = Path(name)
        self.checkpoint = checkpoint = _read_checkpoint(name)
        self.header = checkpoint.get(HEADER_KEY)
        self.config = with_paths(self._config(has_data), self.path, checkpoint.get(PATHS_KEY, ""))
        self.implied: dict[str, Any] = {}
        if self.header is not None and "class_path" not in self.config.get("model", {}):
            usual = "skeleton" if self.header["options"].get("skeleton") else "denoise"
            usual = "denoise" if CONFIG_KEY in checkpoint else usual
            task = "live" if kind_of(self.header) == LIVE else self.config.get("task", usual)
            options = TASKS[task][0].stored_options(checkpoint)
            self.config |= {"model": model_config(options), "task": task}
            if task == "skeleton":  # the data says which, and `prepare` compares the two
                del self.config["model"]["skeleton"]
            # These overrule the run's own config, which may be given again.
            self.implied = {
                "model": implied_options(self.header["options"], self.header["version"])
            }

    def _config(self, has_data: bool) -> dict[str, Any]:
        if CONFIG_KEY in self.checkpoint:
            return dict(yaml.safe_load(self.checkpoint[CONFIG_KEY]))
        # It was written by version 1, or by a program of the user's.
        config: dict[str, Any] = {}
        data = dict(self.checkpoint.get("datamodule_hyper_parameters", {}))
        if (beside := self.path.resolve().parents[1] / "config.yaml").is_file():
            config = upgraded_config(yaml.safe_load(beside.read_bytes()))
            config.pop("ckpt_path", None)
        elif self.header is not None and data and not data.pop("from_tensors", False):
            config["data"] = {
                k: list(v) if k == "noise" else v
                for k, v in data.items()
                if k != "manifold" and k[0] != "_"
            }
        elif not has_data:
            raise ValueError(
                f"{self.path} does not say what data it was trained on; pass its --config too"
            )
        return config

    def prepare(self, command: LightningCLI, stage: str) -> None:
        """Refuse overrides that cannot apply, and have a run write where it did before."""
        if self.header is not None and isinstance(command.model, Training):
            old = self.header["options"]
            if kind_of(self.header) == DENOISER:
                old = upgraded_options(old, self.header["version"])
            for name, new in command.model.header()["options"].items():
                if name == "skeleton" and new and old.get(name):
                    require_skeleton(old[name], new)
                elif name not in _FREE_OPTIONS and old.get(name) != new:
                    raise ValueError(
                        f"model.{name} is {old.get(name)!r} in {self.path}, and cannot become "
                        f"{new!r} in a resumed run; to start from its weights, pass --model.weights"
                    )
        if stage == "fit":
            self._go_on(command)

    def _go_on(self, command: LightningCLI) -> None:
        if "optimizer_states" not in self.checkpoint:
            raise ValueError(f"{self.path} holds no optimiser; pass it as --model.weights")
        trainer, progress = command.trainer, self.checkpoint["loops"]["fit_loop"]
        batches = progress["epoch_loop.batch_progress"]
        # One that is saved after its epoch has ended has counted that epoch already.
        begun = progress["epoch_progress"]["current"]["ready"]
        epochs = begun if batches["is_last_batch"] else self.checkpoint["epoch"]
        if (
            0 <= (trainer.max_epochs or -1) <= epochs
            or 0 <= trainer.max_steps <= self.checkpoint["global_step"]
        ):
            raise ValueError(
                f"the run of {self.path} is finished after {epochs} epochs and "
                f"{self.checkpoint['global_step']} steps; raise --trainer.max_epochs or "
                "--trainer.max_steps to go on"
            )
        # Beside the old checkpoint, unless the user has named another place. It is never removed.
        folder, saver = self.path.resolve().parent, trainer.checkpoint_callback
        places = [trainer.default_root_dir, *(logger.save_dir for logger in trainer.loggers)]
        is_own = any(place and folder.is_relative_to(Path(place).resolve()) for place in places)
        if isinstance(saver, ModelCheckpoint) and saver.dirpath is None and is_own:
            saver.dirpath = str(folder)


def _read_checkpoint(name: str) -> dict[str, Any]:
    path = Path(name)
    if not path.is_file() and name not in (*DENOISER.shipped, *LIVE.shipped):
        raise FileNotFoundError(f"no checkpoint {name}")
    if not path.is_file() or not is_checkpoint(path):
        read_weights(name)  # refuses what is no weights either
        raise ValueError(
            f"{name} holds weights alone, and no run to resume; to start from them, pass "
            f"--model.weights {name}"
        )
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise ValueError(
            f"{name} is damaged, or holds objects whose loading could run code; give "
            "save_hyperparameters plain values alone"
        ) from None
    except (RuntimeError, EOFError, OSError, ValueError, KeyError):
        checkpoint = None
    if not isinstance(checkpoint, dict) or "state_dict" not in checkpoint:
        raise ValueError(f"{name} is damaged or not a checkpoint of `torch-pyramid fit`")
    return checkpoint
