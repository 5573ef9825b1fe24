"""The commands and their options. Imports nothing heavy."""

import argparse
import math
from pathlib import Path

from torch_pyramid import __version__

STAGES = {
    "fit": "Train a denoiser, a live filter or a module of your own from a YAML config.",
    "validate": "Score a checkpoint on the validation data.",
    "test": "Score a checkpoint on the test data.",
    "predict": "Run a checkpoint on the data, and save what it gives.",
}
FOLDER_COMMANDS = ("denoise", "resample", "compress", "decompress")
_KEYS_HELP = "Any key of the config can be given as an option, such as --data.path FOLDER."
_NETWORK_HELP = "for weights of your own network: its class path, which may then be imported"


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number, got {text!r}")
    return value


def _not_negative(text: str) -> float:
    try:
        return 0.0 if float(text) == 0 else _positive(text)
    except (ValueError, argparse.ArgumentTypeError):
        raise argparse.ArgumentTypeError(f"expected 0 or a positive number, got {text!r}") from None


def _add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "input", type=Path, metavar="IN", help="a table, BVH, .npy, .npz, .sto or a ROS bag"
    )
    add = command.add_argument_group("for a file that does not explain itself").add_argument
    add("--format", choices=("tum", "kitti", "euroc"), help="read it in this layout")
    add(
        "--columns",
        metavar="NAMES",
        help="such as t,x,y,z,qw,qx,qy,qz, or r11..r33, rx,ry,rz, sec,nsec; _ skips a column. "
        "Or by the file's own names: t=Time,qw=A,qx=B,qy=C,qz=D",
    )
    add("--time-unit", choices=("s", "ms", "us", "ns"))
    add("--sample-rate", type=_positive, metavar="HZ", help="in place of the file's clock")
    add("--angles", metavar="ORDER", help="ZYX about moving axes, xyz about fixed ones, or rotvec")
    add("--angle-unit", choices=("deg", "rad"))
    add("--time-axis", type=int, choices=(0, 1), help="in an array with joints")
    add("--order", choices=("wxyz", "xyzw", "rows", "columns"), help="of quaternions, or of 6D")
    add("--body-column", metavar="NAME", help="the column that says whose a row is")
    add("--array", metavar="NAME", help="in an .npz file, the one that holds the rotations")
    add("--positions", action="store_true", default=None, help="it holds points, not rotations")
    add("--topic", help="in a ROS bag; /tf:CHILD for a transform")


def build_parser() -> argparse.ArgumentParser:
    """Each command names the function that runs it, as `module:function`."""
    parser = argparse.ArgumentParser(
        prog="torch-pyramid",
        description="Clean, resample, enhance and compress recordings of rotations and poses.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, run: str, summary: str, reads: bool = False, writes: str = ""
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(run=run)
        if reads:
            _add_input(sub)
        if writes:
            sub.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=writes)
        if writes and name != "export":
            sub.add_argument(
                "--only-motion", action="store_true", help="leave out other columns and arrays"
            )
        if name in FOLDER_COMMANDS:
            sub.description = f"{summary} IN may be a folder, whose tree OUT then mirrors."
            sub.add_argument(
                "--report", type=Path, metavar="FILE.csv", help="a row for each file of a folder"
            )
        if name not in (*STAGES, "check"):
            sub.add_argument("--force", action="store_true", help="replace existing files")
        return sub

    same_format = "written in the input's format, unless its suffix names another"
    sub = command(
        "demo", "models:demo", "Train a small denoiser in about a minute, and show what it does."
    )
    sub.add_argument(
        "--data", type=Path, metavar="FILE_OR_FOLDER", help="recordings (default: generated motion)"
    )
    sub.add_argument(
        "--out", type=Path, metavar="DIR", help="default: demo_output, which each run replaces"
    )
    sub.add_argument("--steps", type=int, default=200, help="training steps (default: %(default)s)")
    sub.add_argument("--seed", type=int, default=0, help="of the noise and of the training")

    for stage, summary in STAGES.items():
        sub = command(stage, "models:run_stage", summary)
        sub.description, add = f"{summary} {_KEYS_HELP}", sub.add_argument
        add("-c", "--config", type=Path, action="append", default=[], help="YAML; see configs/")
        add("--ckpt_path", metavar="CKPT", help="a checkpoint, which holds its run's config")
        allow = "a class of your own that the checkpoint names, and may import"
        add("--allow", metavar="NAME", action="append", default=[], help=allow)
        add("--help-all", action="store_true", help="list every key")

    sub = command(
        "export",
        "models:export",
        "Export a denoiser or a live filter to run without this package.",
        writes="the file to write",
    )
    sub.add_argument("model", metavar="NAME_OR_CKPT", help="body, camera, live, or a checkpoint")
    sub.add_argument("--delay", type=int, metavar="N", help="of a live filter (default: 0)")
    sub.add_argument(
        "--format",
        choices=("torchscript", "pt2", "onnx", "safetensors"),
        help="default: by the suffix, else torchscript",
    )
    sub.add_argument("--manifold", help="another representation of its points, such as rotvec")
    sub.add_argument("--time-axis", type=int, metavar="AXIS", help="of the exported input")
    sub.add_argument("--network", metavar="CLASS_PATH", help=_NETWORK_HELP)

    sub = command(
        "denoise",
        "files:denoise",
        "Remove noise and outliers, and fill dropouts.",
        True,
        same_format,
    )
    sub.add_argument(
        "--model",
        metavar="NAME_OR_PATH",
        help="body, camera, or a checkpoint (default: none is needed)",
    )
    sub.add_argument("--network", metavar="CLASS_PATH", help=_NETWORK_HELP)
    sub.add_argument(
        "--strength",
        type=_not_negative,
        help="above 1 smooths more, and 0 only fills gaps (default: 1)",
    )
    sub.add_argument(
        "--cutoff",
        type=_positive,
        metavar="HZ",
        help="after outliers and gaps, a zero-phase Butterworth filter in place of the model",
    )
    sub.add_argument(
        "--delay", type=int, metavar="N", help="preview the live filter, which waits 0 to 8 samples"
    )
    sub.add_argument(
        "--max-angle", type=_not_negative, metavar="DEG", help="no sample turns by more"
    )
    sub.add_argument(
        "--max-distance",
        type=_not_negative,
        metavar="M",
        help="nor moves further, in the file's unit",
    )
    sub.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw before, after and what was removed"
    )

    sub = command(
        "resample", "files:resample", "Put a recording on an even clock.", True, same_format
    )
    sub.add_argument("--rate", type=_positive, required=True, metavar="HZ", help="the new rate")

    sub = command(
        "enhance", "files:enhance", "Exaggerate the most marked moves.", True, same_format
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
        "files:compress",
        "Compress with a bound on every sample's error.",
        True,
        "the .pyr file",
    )
    sub.add_argument("--max-angle", type=_positive, metavar="DEG", help="needed for rotations")
    sub.add_argument(
        "--max-distance",
        type=_positive,
        default=0.001,
        metavar="M",
        help="in the file's unit (default: %(default)s)",
    )

    sub = command(
        "decompress",
        "files:decompress",
        "Turn a .pyr file back into a recording.",
        writes="written in the original's format, unless its suffix names another",
    )
    sub.add_argument("input", type=Path, metavar="IN.pyr")

    sub = command(
        "inspect", "files:inspect", "Show what a file holds: gaps, noise and details.", True
    )
    sub.add_argument("--plot", type=Path, metavar="FILE", help="draw the curve and its details")
    sub.add_argument("--json", action="store_true", help="print JSON")

    sub = command("check", "check:run", "Show which path serves a device, and test it there.")
    sub.add_argument("--device", help="such as cuda or cpu (default: cuda, if there is one)")
    return parser
