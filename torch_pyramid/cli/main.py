"""Parse the command line, and turn a user's mistake into one line. Imports nothing heavy."""

import argparse
import importlib
import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from torch_pyramid import __version__

_FIT_HELP = """Train a denoiser with Lightning. Any key of the config can be given as an option,
such as --trainer.max_epochs 3 or --data.path FOLDER."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 1 after a mistake in its input."""
    parser = _parser()
    arguments, extra = parser.parse_known_args(argv)
    if extra and arguments.command != "fit":
        parser.error(f"unrecognized arguments: {' '.join(extra)}")
    arguments.extra = extra
    try:
        _check_outputs(arguments)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"warning: {message}", file=sys.stderr
            )
            warnings.filterwarnings("ignore", message=".*torch.jit.*")
            module, function = arguments.run.split(":")
            getattr(importlib.import_module(f"torch_pyramid.cli.{module}"), function)(arguments)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        print(f"error: {cause}", file=sys.stderr)
        return 1
    except (ValueError, FloatingPointError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse an output that cannot or must not be written, before any work is done."""
    for path in filter(None, (getattr(arguments, name, None) for name in ("output", "plot"))):
        if path.is_dir():
            raise ValueError(f"{path} is a folder; name a file to write")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"cannot write {path}: its folder does not exist")
        if path.exists() and not arguments.force:
            raise ValueError(f"{path} exists; pass --force to replace it")


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number, got {text!r}")
    return value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="torch-pyramid",
        description="Clean, enhance and compress recordings of rotations and poses.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, run: str, summary: str, reads: bool = False, writes: str = ""
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(run=run)
        if reads:
            sub.add_argument(
                "input",
                type=Path,
                metavar="IN",
                help="TUM, KITTI, EuRoC, BVH, .npy, .npz, CSV or TSV",
            )
            group = sub.add_argument_group("for a table that does not explain itself")
            group.add_argument(
                "--format", choices=("tum", "kitti", "euroc"), help="read it in this layout"
            )
            group.add_argument(
                "--columns", metavar="NAMES", help="such as t,x,y,z,qw,qx,qy,qz; _ skips a column"
            )
            group.add_argument("--time-unit", choices=("s", "ms", "us", "ns"))
        if writes:
            sub.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=writes)
        if name != "fit":
            sub.add_argument("--force", action="store_true", help="replace existing files")
        return sub

    same_format = "written in the input's format, unless its suffix names another"
    sub = command(
        "demo", "demo:run", "Train a small denoiser in about a minute, and show what it does."
    )
    sub.add_argument(
        "--data", type=Path, metavar="FILE_OR_FOLDER", help="recordings (default: generated motion)"
    )
    sub.add_argument(
        "--out", type=Path, metavar="DIR", help="default: demo_output, which each run replaces"
    )
    sub.add_argument("--steps", type=int, default=200, help="training steps (default: %(default)s)")

    sub = command("fit", "fit:run", "Train a denoiser from a YAML config.")
    sub.description = _FIT_HELP
    sub.add_argument(
        "-c", "--config", type=Path, action="append", default=[], help="a YAML file; see configs/"
    )
    sub.add_argument("--ckpt_path", metavar="CKPT", help="resume from this checkpoint")
    sub.add_argument("--help-all", action="store_true", help="list every key")

    sub = command(
        "export",
        "export:run",
        "Export a denoiser to run without this package.",
        writes="the file to write",
    )
    sub.add_argument("model", metavar="NAME_OR_CKPT", help="body, camera, or a checkpoint")
    sub.add_argument(
        "--format",
        choices=("torchscript", "pt2", "onnx", "safetensors"),
        help="default: by the suffix, else torchscript",
    )

    sub = command(
        "denoise",
        "cleaning:denoise",
        "Remove noise and outliers, and fill dropouts.",
        True,
        same_format,
    )
    sub.add_argument(
        "--model",
        metavar="NAME_OR_PATH",
        help="body, camera, or a checkpoint (default: none is needed)",
    )

    sub = command(
        "enhance", "cleaning:enhance", "Exaggerate the most marked moves.", True, same_format
    )
    sub.add_argument(
        "--fraction",
        type=float,
        default=0.2,
        help="share of each level's details (default: %(default)s)",
    )
    sub.add_argument(
        "--gain", type=_positive, default=1.4, help="their factor (default: %(default)s)"
    )

    sub = command(
        "compress",
        "packing:compress",
        "Compress with a bound on every sample's error.",
        True,
        "the .pyr file",
    )
    sub.add_argument("--max-angle", type=_positive, required=True, metavar="DEG")
    sub.add_argument(
        "--max-distance",
        type=_positive,
        default=0.001,
        metavar="M",
        help="in the file's unit (default: %(default)s)",
    )

    sub = command(
        "decompress",
        "packing:decompress",
        "Turn a .pyr file back into a recording.",
        writes="written in the original's format, unless its suffix names another",
    )
    sub.add_argument("input", type=Path, metavar="IN.pyr")

    sub = command(
        "inspect", "inspection:run", "Show what a file holds: gaps, noise and details.", True
    )
    sub.add_argument("--plot", type=Path, metavar="FILE", help="draw the curve and its details")
    sub.add_argument("--json", action="store_true", help="print JSON")
    return parser
