"""A checkpoint holds its run's config, so that the run resumes from it alone."""

from pathlib import Path
from typing import Any

import torch
import yaml
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.cli import LightningCLI

from torch_pyramid.cli.run_configs import CONFIG_KEY, PATHS_KEY, model_config, with_paths
from torch_pyramid.denoising.storage import SHIPPED, header_of, read_file, require_denoiser
from torch_pyramid.denoising.versions import implied_options, upgraded_options
from torch_pyramid.live.storage import KIND, require_known
from torch_pyramid.training import DenoiserModule, LiveModule

# These change nothing in the weights' meaning, so a resumed run may set them anew.
_FREE_OPTIONS = ("shifts", "time_axis")


class Stored:
    """The checkpoint to resume from. `has_data` says whether the user named the data again."""

    def __init__(self, name: str, has_data: bool) -> None:
        self.path = path = Path(name)
        if path.is_file():
            self.header = read_file(path)[0]
            self.is_live = self.header.get("kind") == KIND
            (require_known if self.is_live else require_denoiser)(self.header, name)
        elif name not in (*SHIPPED, KIND):
            raise FileNotFoundError(f"no checkpoint {name}")
        if not path.is_file() or not path.read_bytes().startswith(b"PK"):
            raise ValueError(
                f"{name} holds weights alone, and no run to resume; to start from them, pass "
                f"--model.weights {name}"
            )
        self.checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        if "optimizer_states" not in self.checkpoint:
            raise ValueError(f"{name} holds no optimiser; pass it as --model.weights")
        config = with_paths(self._config(has_data), path, self.checkpoint.get(PATHS_KEY, ""))
        options = (LiveModule if self.is_live else DenoiserModule).stored_options(self.checkpoint)
        self.config = config | {
            "model": model_config(options),
            "task": KIND if self.is_live else "denoise",
        }
        # These overrule the run's own config, which may be given again.
        self.implied = {"model": implied_options(self.header["options"], self.header["version"])}

    def _config(self, has_data: bool) -> dict[str, Any]:
        if CONFIG_KEY in self.checkpoint:
            return dict(yaml.safe_load(self.checkpoint[CONFIG_KEY]))
        # It was written by version 1, or by a program of the user's.
        config: dict[str, Any] = {}
        data = dict(self.checkpoint.get("datamodule_hyper_parameters", {}))
        if (beside := self.path.resolve().parents[1] / "config.yaml").is_file():
            config = yaml.safe_load(beside.read_text("utf-8"))
            config.pop("ckpt_path", None)
        elif data and not data.pop("from_tensors", False):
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

    def prepare(self, command: LightningCLI) -> None:
        """Refuse overrides that cannot apply, and have the run write where it did before."""
        old = self.header["options"]
        old = old if self.is_live else upgraded_options(old, self.header["version"])
        model = command.model
        new = (
            {"width": model.network.width} if self.is_live else header_of(model.denoiser)["options"]
        )
        for name in (name for name in new if name not in _FREE_OPTIONS):
            if (before := old[name]) != new[name]:
                raise ValueError(
                    f"model.{name} is {before!r} in {self.path}, and cannot become {new[name]!r} "
                    "in a resumed run; to start from its weights, pass --model.weights"
                )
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
