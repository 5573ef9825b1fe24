"""ROS 1 bags, ROS 2 bags and MCAP, through the `rosbags` library of the `ros` extra."""

import contextlib
from pathlib import Path

import yaml

_SIGNATURES = {b"#ROSBAG V": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3"}
BAG_SUFFIXES = tuple(_SIGNATURES.values())


def bag_kind(path: Path) -> str | None:
    """The suffix that a bag's content calls for, `""` for a ROS 2 folder, and None for no bag."""
    if path.is_dir():
        return "" if (path / "metadata.yaml").is_file() or storage_files(path) else None
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(16)
    return next((kind for sign, kind in _SIGNATURES.items() if start.startswith(sign)), None)


def own_files(folder: Path) -> set[str]:
    """The names that a ROS 2 bag's metadata lists, and its own. Any other folder has none."""
    with contextlib.suppress(OSError, yaml.YAMLError, LookupError, TypeError):
        facts = yaml.safe_load((folder / "metadata.yaml").read_bytes())
        listed = facts["rosbag2_bagfile_information"]["relative_file_paths"]
        return {"metadata.yaml", *(Path(name).name for name in listed)}
    return set()


def storage_files(path: Path) -> list[Path]:
    """The files that hold a bag's messages, unless they are compressed as a whole."""
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.iterdir() if file.suffix in (".mcap", ".db3"))
