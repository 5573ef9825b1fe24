"""The Lightning data module."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from torch import Tensor
from torch.utils.data import DataLoader

from torch_pyramid._options import require_choice, require_integer
from torch_pyramid._runtime import on_the_cpu
from torch_pyramid.manifolds.registry import resolve_geometry
from torch_pyramid.training.checkpoints import require_data_paths
from torch_pyramid.training.clips import (
    USUAL_RATE,
    Clip,
    clips_from_tensors,
    load_folder,
    require_one_skeleton,
)
from torch_pyramid.training.examples.dataset import Examples
from torch_pyramid.training.examples.sampler import ResumableData, require_noise
from torch_pyramid.training.examples.table import Recipe
from torch_pyramid.training.synthetic import generate_motion

_MODES = ("supervised", "self_supervised", "paired")


class MotionData(ResumableData):
    """Windows of recordings, or of generated motion, as pairs of noisy input and target.

    A batch is a dict. `noisy` and `target` are `(batch, joints, window, *point)`. `valid` is
    `(batch, 1, window)`, and False where a noisy sample is missing. `times` has that shape too, and
    counts in samples. `length` is `(batch,)`, since a short clip is padded.

    Args:
        manifold: The manifold's name. `torch-pyramid fit` takes it from the model.
        path: A recording or a folder of them, in any format that `io.read` knows. They are cut at
            gaps and missing samples. Without it, motion is generated.
        val_path: Recordings to validate on. Without it, the last tenth of every clip is held out.
        clean_path: With `mode="paired"`, the clean files, under the names that they have in `path`.
        mode: `"supervised"` adds noise to clean recordings, `"self_supervised"` needs only noisy
            ones, and `"paired"` takes both from files.
        window: Samples in an example.
        joints: Joints in an example, drawn at random from a skeleton. None gives all, in order.
        batch_size: Examples in a batch.
        batches: Batches in an epoch.
        noise: The least and the most noise to add on each axis, in degrees and centimetres.
        realistic: The share of examples whose noise is like that of real estimators: coloured,
            unequal by axis, changing in size, with drift or runs of outliers, at 20 to 200 Hz and
            at uneven times. The others get white noise.
        varied: The share of examples that teach what to leave alone: rough, quick and resting
            motion under light noise, and rounded, held, frozen or interpolated samples.
        ambiguous: The share of examples that teach a live filter to smooth a little when in doubt:
            noise that is like motion, motion that is like noise, and dropped frames. Like
            `realistic`, it applies in supervised mode.
        outliers: The mean share of outliers, in the examples that get them (two in five).
        dropouts: The share of examples that get dropouts of up to 25 samples.
        augment: Also train on reversed and quickened motion, on clean input and on real jumps.
        skip: Samples to leave out at the start of each file, such as an added T-pose.
        num_workers: Processes that make training examples; 0 makes them in the main one.
        seed: Settles the generated motion and all examples. By default, `seed_everything`'s.

    Raises:
        ValueError: For an option out of range, or files that hold no motion on the manifold.

    Example:
        >>> data = training.MotionData("rotvec", window=64, batch_size=4)
        >>> batch = next(iter(data.train_dataloader()))
        >>> batch["noisy"].shape, batch["valid"].shape, batch["length"].shape
        (torch.Size([4, 1, 64, 3]), torch.Size([4, 1, 64]), torch.Size([4]))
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
        joints: int | None = 1,
        batch_size: int = 16,
        batches: int = 200,
        noise: tuple[float, float] = (0.3, 6.0),
        realistic: float = 0.0,
        varied: float = 0.0,
        ambiguous: float = 0.0,
        outliers: float = 0.02,
        dropouts: float = 0.15,
        augment: bool = True,
        skip: int = 0,
        num_workers: int = 0,
        seed: int | None = None,
    ) -> None:
        super().__init__(seed)
        require_choice("mode", mode, _MODES)
        require_data_paths(path=path, val_path=val_path, clean_path=clean_path)
        for name, value in {
            "window": window,
            "joints": 1 if joints is None else joints,
            "batch_size": batch_size,
            "batches": batches,
        }.items():
            require_integer(name, value, 1)
        require_integer("skip", skip, 0)
        require_integer("num_workers", num_workers, 0)
        self.save_hyperparameters(logger=False)
        self.hparams["seed"] = self.seed
        require_noise(noise)
        for name, share in (
            ("realistic", realistic),
            ("varied", varied),
            ("ambiguous", ambiguous),
            ("outliers", outliers),
            ("dropouts", dropouts),
        ):
            if not 0 <= share <= 1:
                raise ValueError(f"{name} is a share from 0 to 1, got {share}")
        if (mode == "paired") != (clean_path is not None):
            raise ValueError("mode='paired' and clean_path go together: give both or neither")
        _require_clean_motion(mode, varied)
        if mode != "supervised" and path is None:
            raise ValueError(f"mode={mode!r} needs a path to noisy recordings")
        if mode == "paired" and val_path is not None:
            raise ValueError(
                "mode='paired' validates on the last tenth of each pair; leave val_path out"
            )
        self.manifold, self.geometry = manifold, resolve_geometry(manifold)
        self.path, self.val_path, self.clean_path = path, val_path, clean_path
        self.recipe = Recipe(
            mode, window, joints, noise, realistic, varied, outliers, dropouts, augment, ambiguous
        )
        self.batch_size, self.batches, self.skip = batch_size, batches, skip
        self.num_workers = num_workers

    @classmethod
    def from_tensors(
        cls,
        clips: Tensor | Sequence[Tensor],
        manifold: str,
        *,
        val: Tensor | Sequence[Tensor] | None = None,
        clean: Tensor | Sequence[Tensor] | None = None,
        rate: float | Sequence[float] = USUAL_RATE,
        time_axis: int | None = None,
        **options: Any,
    ) -> "MotionData":
        """Train on tensors or arrays in place of files.

        Args:
            clips: Each is `(T, *point)` or `(joints, T, *point)`. One tensor holds a clip in each
                row of its first axis, unless it is a single sequence.
            manifold: The manifold's name.
            val: Clips to validate on. Without them, the last tenth of every clip is held out.
            clean: The clean twin of each clip, which makes the mode `"paired"`.
            rate: Samples per second, of all clips or of each training clip.
            time_axis: The axis of `clips`, or of each one in a list, that is time.
            **options: As for `MotionData`.

        Returns:
            The data module.

        Raises:
            ValueError: If a clip holds no points of the manifold.
        """
        if taken := {"path", "val_path", "clean_path"} & options.keys():
            raise ValueError(f"from_tensors takes tensors in place of {', '.join(sorted(taken))}")
        mode = options.pop("mode", "supervised" if clean is None else "paired")
        require_choice("mode", mode, _MODES)
        if (mode == "paired") != (clean is not None) or (clean is not None and val is not None):
            raise ValueError("mode='paired' needs clean=, and validates on the end of each pair")
        data = cls(manifold, **options)
        _require_clean_motion(mode, data.recipe.varied)
        data.recipe = dataclasses.replace(data.recipe, mode=mode)
        data.hparams["from_tensors"] = True
        given = clips_from_tensors(clips, clean, data.geometry, time_axis, rate, data.skip)
        if val is None:
            data.hold_out_the_ends(given)
        else:
            data.train_clips = given
            data.val_clips = clips_from_tensors(
                val, None, data.geometry, time_axis, given[0].rate, data.skip
            )
        return data

    def setup(self, stage: str | None = None) -> None:
        """Load the clips, each `(versions, joints, T, *point)`."""
        if not self.train_clips:
            with on_the_cpu():
                self._set_clips()

    def _set_clips(self) -> None:
        if self.path is None:
            motion = generate_motion(self.manifold, 72, 2048, self.seed)[:, None, None]
            self.train_clips, self.val_clips = [*map(Clip, motion[:64])], [*map(Clip, motion[64:])]
        elif self.val_path is not None:
            self.train_clips, self.val_clips = self._load(self.path), self._load(self.val_path)
        else:
            self.hold_out_the_ends(self._load(self.path))

    def train_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        self.setup()
        examples = self._examples(self.train_clips, self.batches, 1)
        if self.recipe.joints is None:
            require_one_skeleton(self.train_clips + self.val_clips, "a clip")
        numbers = self.next_examples(examples, self.batch_size)
        return DataLoader(
            examples, batch_size=self.batch_size, sampler=numbers, num_workers=self.num_workers
        )

    def val_dataloader(self) -> DataLoader[dict[str, Tensor]]:
        self.setup()
        clips = self.val_clips or self.train_clips
        return DataLoader(self._examples(clips, 2, 0), batch_size=self.batch_size)

    test_dataloader = predict_dataloader = val_dataloader

    def _examples(self, clips: list[Clip], batches: int, salt: int) -> Examples:
        with on_the_cpu():
            return Examples(
                clips, self.geometry, self.recipe, batches * self.batch_size, [self.seed, salt]
            )

    def _load(self, path: str) -> list[Clip]:
        return load_folder(
            path, self.clean_path, self.manifold, self.skip, self.recipe.joints is None
        )


def _require_clean_motion(mode: str, varied: float) -> None:
    if varied and mode != "supervised":
        raise ValueError(f"varied makes its own noise, so it needs mode='supervised'; got {mode!r}")
