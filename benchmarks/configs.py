"""Which network suits the configs that train from nothing, and are not about one network."""

import contextlib
import io as text
import tempfile
from pathlib import Path

import torch

from benchmarks.ablations import write_noisy_copies
from benchmarks.recordings import (
    CONDITIONS,
    corrupt,
    data_parser,
    degrees_between,
    load,
    print_table,
)
from torch_pyramid import load_denoiser
from torch_pyramid.cli.main import main as command
from torch_pyramid.training import generate_motion

CONFIGS = Path(__file__).parents[1] / "configs"


def trained(config: str, options: dict[str, object]) -> torch.nn.Module:
    with tempfile.TemporaryDirectory() as run, contextlib.redirect_stdout(text.StringIO()):
        options = options | {"trainer.default_root_dir": run, "trainer.enable_progress_bar": False}
        words = [f"--{key}={value}" for key, value in options.items()]
        if command(["fit", f"--config={CONFIGS / config}.yaml", *words]) != 0:
            raise SystemExit(f"{config} did not train")
        return load_denoiser(next(Path(run).rglob("*.ckpt")), manifold="quaternion")


@torch.no_grad()
def errors(model: torch.nn.Module, clean: list[torch.Tensor]) -> str:
    """The mean over all samples, for each kind of noise."""
    means = []
    for noise in CONDITIONS:
        pairs = zip(corrupt(clean, noise), clean, strict=True)
        means.append(torch.cat([degrees_between(model(x), y).flatten() for x, y in pairs]).mean())
    return " / ".join(f"{mean:.3f}" for mean in means)


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    sets = [[generate_motion("quaternion", 16, seed=1)], load(data / "cmu/val")]
    rows: list[list[object]] = []
    with tempfile.TemporaryDirectory() as noisy:
        write_noisy_copies(data / "cmu/train", Path(noisy))
        for config, own in {"learnable_xi": {}, "self_supervised": {"data.path": noisy}}.items():
            for network in ("kernels", "bands"):
                model = trained(config, own | {"model.network": network})
                rows.append([config, network, *(errors(model, clean) for clean in sets)])
    header = ["config", "network", "generated motion", "cmu/val"]
    print_table("Mean error in degrees, under " + " / ".join(map(str, CONDITIONS)), header, rows)


if __name__ == "__main__":
    main()
