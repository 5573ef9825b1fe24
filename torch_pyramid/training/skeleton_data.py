"""The Lightning data module for restoring one skeleton."""

from typing import Any

from torch import Tensor
from torch.utils.data import DataLoader

from torch_pyramid._options import require_integer
from torch_pyramid.training.checkpoints import require_data_paths
from torch_pyramid.training.clips import Clip, load_folder, require_one_skeleton
from torch_pyramid.training.examples.damaged_skeletons import DamagedSkeletons
from torch_pyramid.training.examples.sampler import ResumableData, require_noise

_CLIPS_FOR_ONE_HELD_OUT = 25


class SkeletonData(ResumableData):
    """Windows of one skeleton's rotations, with added noise, missing limbs and gaps.

    A batch is a dict like that of `MotionData`, of xyzw quaternions with all joints in their order.
    It has no `times`, and its `valid` is `(batch, joints, window)`.

    Args:
        path: A folder of clean clips, in any format that `io.read` knows. They need no hierarchy.
        val_path: Clips to validate on. Without them, every 25th clip is held out, or the last
            tenth of each if there are fewer.
        window: Frames in an example.
        batch_size: Examples in a batch.
        batches: Batches in an epoch. By default 500, and fewer for over 24 joints, so that an
            epoch takes about as long for any skeleton.
        noise: The least and the most noise to add on each axis, in degrees.
        skip: Frames to leave out at the start of each file, such as an added T-pose.
        seed: Settles all examples. By default, `seed_everything`'s.

    Raises:
        ValueError: Without a path, or if the clips are of several skeletons.

    Example:
        >>> np.savez("clip.npz", rotations=training.generate_motion("quaternion", 22, 900))
        >>> training.SkeletonData("clip.npz").skeleton["joints"]
        22
    """

    def __init__(
        self,
        path: str | None = None,
        *,
        val_path: str | None = None,
        window: int = 64,
        batch_size: int = 32,
        batches: int | None = None,
        noise: tuple[float, float] = (0.5, 5.0),
        skip: int = 0,
        seed: int | None = None,
    ) -> None:
        super().__init__(seed)
        require_data_paths(path=path, val_path=val_path)
        if path is None:
            raise ValueError("name a folder of clips of one skeleton, with --data.path or path=")
        for name, value in (("window", window), ("batch_size", batch_size), ("batches", batches)):
            require_integer(name, 1 if value is None else value, 1)
        require_integer("skip", skip, 0)
        require_noise(noise)
        self.save_hyperparameters(logger=False)
        self.hparams["seed"] = self.seed
        self.path, self.val_path, self.skip = path, val_path, skip
        self.shape, self.noise, self.batches = (batch_size, window), noise, batches

    @property
    def skeleton(self) -> dict[str, Any]:
        """The number of `joints`, their `names` and `parents` if known, and the `window`."""
        self.setup()
        return {**(self.train_clips[0].skeleton or {}), "window": self.shape[1]}

    def setup(self, stage: str | None = None) -> None:
        if self.train_clips:
            return
        clips = self._load(self.path)
        if self.val_path is not None:
            self.val_clips = self._load(self.val_path)
            require_one_skeleton([clips[0], self.val_clips[0]], self.val_path)
            self.train_clips = clips
        elif len(clips) >= _CLIPS_FOR_ONE_HELD_OUT:
            self.val_clips = clips[(held := slice(None, None, _CLIPS_FOR_ONE_HELD_OUT))]
            del clips[held]
            self.train_clips = clips
        else:
            self.hold_out_the_ends(clips)

    def train_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        self.setup()
        count = self.batches or min(500, 12_000 // self.skeleton["joints"] + 1)
        batches = DamagedSkeletons(self.train_clips, self.shape, self.noise, count, [self.seed, 1])
        return DataLoader(batches, batch_size=None, sampler=self.next_examples(batches, 1))

    def val_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        self.setup()
        batches = DamagedSkeletons(self.val_clips, self.shape, self.noise, 8, [self.seed, 0])
        return DataLoader(batches, batch_size=None)

    test_dataloader = predict_dataloader = val_dataloader

    def _load(self, path: str) -> list[Clip]:
        return load_folder(path, None, "quaternion", self.skip, all_joints=True)
