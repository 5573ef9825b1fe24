"""The Lightning data module."""

import os
from pathlib import Path

import lightning
from torch import Tensor
from torch.utils.data import DataLoader

from torch_pyramid._options import require_choice, require_integer
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.training.clips import load_clips, recording_files
from torch_pyramid.training.examples import Examples, Recipe
from torch_pyramid.training.synthetic import generate_motion

_SHORTEST_CLIP = 32


class MotionData(lightning.LightningDataModule):
    """Windows of recordings, or of generated motion, as pairs of noisy input and target.

    Args:
        manifold: The manifold's name. `torch-pyramid fit` takes it from the model.
        path: A recording or a folder of them, in any format that `io.read` knows. They are cut at
            gaps and missing samples. Without it, motion is generated.
        val_path: Recordings to validate on. Without it, the last tenth of every clip is held out.
        clean_path: With `mode="paired"`, the clean files, under the names that they have in `path`.
        mode: `"supervised"` adds noise to clean recordings, `"self_supervised"` needs only noisy
            ones, and `"paired"` takes both from files.
        window: Samples in an example.
        joints: Joints in an example, drawn from one skeleton.
        batch_size: Examples in a batch.
        batches: Batches in an epoch.
        noise: The least and the most noise to add on each axis, in degrees and centimetres.
        outliers: The mean share of outliers, in the examples that get them (two in five).
        dropouts: The share of examples that get dropouts of up to 25 samples.
        augment: Also train on reversed and quickened motion, on clean input and on real jumps.
        skip: Samples to leave out at the start of each file, such as an added T-pose.
        seed: Settles the generated motion and all examples. By default, `seed_everything`'s.
    """

    def __init__(
        self,
        manifold: str = "so3",
        *,
        path: str | None = None,
        val_path: str | None = None,
        clean_path: str | None = None,
        mode: str = "supervised",
        window: int = 512,
        joints: int = 1,
        batch_size: int = 16,
        batches: int = 200,
        noise: tuple[float, float] = (0.3, 6.0),
        outliers: float = 0.02,
        dropouts: float = 0.15,
        augment: bool = True,
        skip: int = 0,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        require_choice("mode", mode, ("supervised", "self_supervised", "paired"))
        for name, value in {
            "window": window,
            "joints": joints,
            "batch_size": batch_size,
            "batches": batches,
        }.items():
            require_integer(name, value, 1)
        require_integer("skip", skip, 0)
        seed = int(os.environ.get("PL_GLOBAL_SEED", "0")) if seed is None else seed
        require_integer("seed", seed, 0)
        if not 0 < noise[0] <= noise[1] < float("inf"):
            raise ValueError(f"noise must be a positive range (least, most), got {noise}")
        if not (0 <= outliers <= 1 and 0 <= dropouts <= 1):
            raise ValueError(
                f"outliers and dropouts are shares from 0 to 1, got {outliers} and {dropouts}"
            )
        if (mode == "paired") != (clean_path is not None):
            raise ValueError("mode='paired' and clean_path go together: give both or neither")
        if mode != "supervised" and path is None:
            raise ValueError(f"mode={mode!r} needs a path to noisy recordings")
        if mode == "paired" and val_path is not None:
            raise ValueError(
                "mode='paired' validates on the last tenth of each pair; leave val_path out"
            )
        self.manifold, self.geometry = manifold, resolve_geometry(manifold)
        self.path, self.val_path, self.clean_path = path, val_path, clean_path
        self.recipe = Recipe(mode, window, joints, noise, outliers, dropouts, augment)
        self.batch_size, self.batches, self.skip, self.seed = batch_size, batches, skip, seed
        self.train_clips: list[Tensor] = []
        self.val_clips: list[Tensor] = []

    def setup(self, stage: str | None = None) -> None:
        """Load the clips, each `(versions, joints, T, *point)`, unless they have been set."""
        if self.train_clips:
            return
        if self.path is None:
            motion = generate_motion(self.manifold, 72, 2048, self.seed)[:, None, None]
            self.train_clips, self.val_clips = list(motion[:64]), list(motion[64:])
        elif self.val_path is not None:
            self.train_clips, self.val_clips = self._load(self.path), self._load(self.val_path)
        else:
            clips = self._load(self.path)
            self.train_clips = [clip[:, :, : clip.shape[2] * 9 // 10] for clip in clips]
            self.val_clips = [clip[:, :, clip.shape[2] * 9 // 10 :] for clip in clips]

    def train_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        return self._loader(self.train_clips, self.batches, [self.seed, 1])

    def val_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        return self._loader(self.val_clips, 2, [self.seed, 0])

    def _loader(
        self, clips: list[Tensor], batches: int, seed: list[int]
    ) -> DataLoader[dict[str, Tensor]]:
        examples = Examples(clips, self.geometry, self.recipe, batches * self.batch_size, seed)
        return DataLoader(examples, self.batch_size)

    def _load(self, path: str) -> list[Tensor]:
        clips = []
        for file in recording_files(path):
            clips += load_clips(
                [file, *self._partner(file, path)], self.manifold, self.skip, _SHORTEST_CLIP
            )
        if not clips:
            raise ValueError(
                f"{path} holds no motion of at least {_SHORTEST_CLIP} samples without a gap"
            )
        return clips

    def _partner(self, file: Path, root: str) -> list[Path]:
        if self.clean_path is None:
            return []
        partner = Path(self.clean_path) / file.relative_to(root)
        if not partner.is_file():
            raise FileNotFoundError(f"{file} has no clean partner: expected {partner}")
        return [partner]
