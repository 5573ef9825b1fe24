"""`load_from_checkpoint` for a file that someone else may have written."""

import contextlib
from typing import Any

import fsspec
import torch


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
