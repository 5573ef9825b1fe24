"""Run a command, and turn a user's mistake into one line."""

import argparse
import importlib
import sys
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

from torch_pyramid.cli.options import FOLDER_COMMANDS, STAGES, build_parser

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff", ".webp")
_BAG_PARTS = (".mcap", ".db3", ".zstd", ".yaml")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0, or 1 after a mistake in its input."""
    parser = build_parser()
    arguments, extra = parser.parse_known_args(argv)
    if extra and arguments.command not in STAGES:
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
    except (ValueError, FloatingPointError, ImportError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: there is not enough memory", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Refuse an output that cannot or must not be written, before any work is done."""
    given, output, plot = map(vars(arguments).get, ("input", "output", "plot"))
    if arguments.command in FOLDER_COMMANDS and arguments.input.is_dir():
        from torch_pyramid.recordings.folders import is_folder_of_files

        if is_folder_of_files(arguments.input):
            return
    for path in [path for path in (output, plot) if path is not None]:
        if path.is_dir() and not (_is_bag(path, given) and path != plot):
            raise ValueError(f"{path} is a folder, and no ROS 2 bag; name a file to write")
        if not (folder := path.resolve().parent).is_dir():
            raise ValueError(f"cannot write {path}: its folder does not exist")
        if path.exists() and not arguments.force:
            raise ValueError(f"{path} exists; pass --force to replace it")
        try:
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as cause:
            raise ValueError(f"cannot write {path}: {cause.strerror}") from None
    if plot is not None and plot.resolve() in [path.resolve() for path in (given, output) if path]:
        raise ValueError(f"the picture {plot} would replace the recording; give it another name")
    if output is not None and output.is_file() and given is not None and given.is_dir():
        if output.resolve().parent == given.resolve() and output.suffix in _BAG_PARTS:
            raise ValueError(f"{output} is a part of the bag that is read; give it another name")
    sources = [vars(arguments).get("model"), given if "compress" in arguments.command else None]
    for kept in filter(None, sources):
        if output is not None and output.exists() and output.resolve() == Path(kept).resolve():
            raise ValueError(f"{output} is also what the command reads; give it another name")
    if plot is not None and plot.suffix.lower() not in ("", *_PICTURES):
        raise ValueError(f"cannot draw {plot}; expected one of the suffixes {', '.join(_PICTURES)}")


def _is_bag(folder: Path, given: Path | None) -> bool:
    from torch_pyramid.io.ros import own_files

    return bool(own_files(folder)) or (given is not None and given.resolve() == folder.resolve())
