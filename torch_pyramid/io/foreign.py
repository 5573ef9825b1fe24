"""Kinds of file that users bring and we do not read, so that each is told so by name."""

import re

_CONVERT = "export it as BVH or CSV"
_NO_SEQUENCE = "it holds no sequence over time"
_BY_SIGNATURE = {
    rb"\x89PYR": ("a compressed file", "run `torch-pyramid decompress` first"),
    rb"ULog\x01": ("a PX4 ULog file", "convert it with ulog2csv"),
    rb"\xa3\x95\x80": ("an ArduPilot binary log", "export its ATT messages with mavlogdump"),
    rb"\0[\x04-\x07].{6}[\xfd\xfe]": ("a MAVLink telemetry log", "export it with mavlogdump"),
    rb"glTF": ("a binary glTF file", _CONVERT),
    rb"Kaydara FBX Binary|\s*; FBX \d": ("an FBX file", _CONVERT),
    rb"[\x02-\x09]\x50.{0,20}\0": ("a C3D file of marker positions", "export rigid bodies as CSV"),
    rb"MATLAB \d": ("a MATLAB file", "save its arrays as .npz or CSV"),
    rb"(.{512}|.{1024}|.{2048})?\x89HDF": ("an HDF5 file", "save its arrays as .npz"),
    rb"PAR1": ("a Parquet file", "save its table as CSV"),
    rb"ARROW1": ("an Arrow or Feather file", "save its table as CSV"),
    rb"\x80[\x02-\x05]|\([dl]p\d|[}\]]q[\0\1]|c(numpy|copy_reg)\S*\n": (
        "a pickle, which could run code",
        "save its arrays as .npz",
    ),
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": ("a packed archive", "unpack it"),
    rb"PK\x03\x04.{26}(\[Content_Types\]|_rels/|xl/|docProps/|mimetype)|\xd0\xcf\x11\xe0": (
        "a spreadsheet or an office document",
        "save it as CSV",
    ),
    rb"PK\x03\x04.{26}[\w.-]+/data\.pkl": ("a file of torch.save", "save its tensors as .npz"),
    rb"ply\r?\n|# \.PCD": ("a point cloud or a mesh", _NO_SEQUENCE),
    rb"\x89PNG|\xff\xd8\xff|%PDF": ("a picture or a document", _NO_SEQUENCE),
}
_BY_CONTENT = {
    r"# (Image list with two lines|Camera list with|3D point list with)|IMAGE_ID, QW, QX": (
        "a COLMAP model",
        "its images are in no order of time; write the poses as TUM",
    ),
    r'\A\s*\{.*"(transform_matrix|camera_angle_x|fl_x)"': (
        "a nerfstudio transforms file",
        "write its poses as TUM or KITTI",
    ),
    r'\A\s*\{.*"(asset|accessors|bufferViews)"\s*:': ("a glTF file", _CONVERT),
    r'\A\s*(\{\s*"|\[\s*[\[{])': ("a JSON file", "write its motion as CSV or .npz"),
    r"\A\s*<\?xml": ("an XML file", _CONVERT),
    r"^(VERTEX|EDGE)_SE[23]": ("a g2o pose graph", "write its vertices as TUM"),
    r"\AFMT, ?128, ?89": ("an ArduPilot text log", "export its ATT messages with mavlogdump"),
    r"\A(#[^\n]*\n)*\s*:(FULLY-SPECIFIED|DEGREES|RADIANS|version)": (
        "an Acclaim AMC or ASF file",
        "convert the pair to BVH",
    ),
    r"\Aversion https://git-lfs": ("a Git LFS pointer", "fetch the file with `git lfs pull`"),
    r"\A%YAML": ("a YAML file of settings", _NO_SEQUENCE),
}
_COLMAP_NAMES = ("images.bin", "cameras.bin", "points3d.bin")


def refusal(start: bytes, name: str) -> str | None:
    """What to tell the user, if the file's first bytes show one of these kinds."""
    text = start.decode("utf-8", "ignore").lstrip("\ufeff")
    found = [kind for sign, kind in _BY_SIGNATURE.items() if re.match(sign, start, re.DOTALL)]
    found += [kind for sign, kind in _BY_CONTENT.items() if re.search(f"(?ms){sign}", text)]
    if name.lower().endswith(_COLMAP_NAMES):
        found = [next(iter(_BY_CONTENT.values()))]
    return f"this is {found[0][0]}, which is not read here; {found[0][1]}" if found else None
