"""Pack a recording, and unpack one. docs/formats.md specifies the sections."""

import dataclasses
import itertools
import json
import lzma
import re
import warnings

import numpy as np
import torch
from torch import Tensor

from torch_pyramid.codec import container
from torch_pyramid.codec.container import CodecError
from torch_pyramid.codec.sequences import Progress, decode_motion, encode_motion
from torch_pyramid.denoising.repair import nearest_valid
from torch_pyramid.io import files
from torch_pyramid.io.arrays.archive import DAMAGE
from torch_pyramid.io.arrays.template import blank_arrays
from torch_pyramid.io.options import Options
from torch_pyramid.io.pyr.spellings import respell, spellings_of
from torch_pyramid.io.recording import Recording, Template
from torch_pyramid.io.text import ENCODINGS
from torch_pyramid.manifolds.registry import resolve_geometry

_MOST_TEXT = 1 << 29
_LZMA = [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": 1 << 20}]


def pack(
    recording: Recording, max_angle: float, max_distance: float, progress: Progress
) -> tuple[bytes, list[str]]:
    """The file's bytes, and the names of the columns that it leaves out."""
    if recording.source is None:
        raise ValueError(
            "only a recording that was read from a file can be packed; use codec.encode"
        )
    template = recording.source.template()
    parts = [part for part in (recording.positions, recording.rotations) if part is not None]
    missing = torch.stack([part.isnan().any(-1) for part in parts])
    filled = torch.cat([_held(part, gone) for part, gone in zip(parts, missing, strict=True)], -1)
    motion, decoded = encode_motion(
        filled, recording.manifold, max_angle, None if len(parts) == 1 else max_distance, progress
    )

    rows = [s.split(template.between) if template.between else [s] for s in template.stamps or []]
    if len({*map(len, rows)}) != 1:
        rows = [[stamp] for stamp in template.stamps or []]
    columns = [_stamps_as_steps([*column]) for column in zip(*rows, strict=True)] or [(0, [])]
    is_split, source = len(columns) > 1, recording.source
    names = ("format", "head", "before", "after", "encoding", "options", *["between"] * is_split)
    facts = {name: getattr(template, name) for name in names} | {
        "suffix": source.suffix if source.format == template.format else "",
        "stamped": template.stamps is not None,
        "decimals": [decimals for decimals, _ in columns] if is_split else columns[0][0],
    }
    stamps = "\n".join(line for _, lines in columns for line in lines).encode()
    absent = np.packbits(missing.numpy()).tobytes() if missing.any() else b""
    turns = decoded[..., -4:].reshape(-1, len(recording), 4).numpy()
    text = json.dumps(facts, separators=(",", ":")).encode()
    rest = container.join([text, stamps, absent, spellings_of(source.tracks, turns)])
    if len(rest) > _MOST_TEXT:
        raise ValueError(
            f"the header and time stamps take over {_MOST_TEXT} bytes; split the recording"
        )
    sections = [motion, lzma.compress(rest, lzma.FORMAT_RAW, filters=_LZMA)]
    return container.seal(sections, 3 if is_split else 2), template.left_out


def unpack(data: bytes, progress: Progress) -> Recording:
    """The recording in a .pyr file. One made by `codec.encode` has no time stamps and no format."""
    sections = container.unseal(data)
    if len(sections) not in (1, 2):
        raise CodecError(f"the data is damaged: it has {len(sections)} sections")
    manifold, points, time = decode_motion(sections[0], progress)
    if not resolve_geometry(manifold).is_rotation:
        raise CodecError(
            f"the data holds {manifold!r} points, which are no recording; use codec.decode"
        )
    try:
        if len(sections) == 1:
            return _recording_of(points, manifold, time)
        return _restored(points, sections[1])
    except CodecError:
        raise
    except (*DAMAGE, LookupError, AttributeError) as cause:
        raise CodecError(
            f"the data is damaged: its file layout does not fit its motion ({cause})"
        ) from None


def _recording_of(points: Tensor, manifold: str, time: int) -> Recording:
    """All batch axes become joints."""
    geometry = resolve_geometry(manifold)
    packed = geometry.pack(points.double().movedim(time, -1 - geometry.point_rank))
    values = (packed.flatten(1, -2) if packed.dim() > 2 else packed).movedim(0, -1)
    return Recording(
        rotations=values[..., -4:], positions=values[..., :3] if geometry.has_position else None
    )


def _held(part: Tensor, missing: Tensor) -> Tensor:
    """Missing samples repeat a neighbour, which costs next to nothing to code."""
    held = part.gather(-2, nearest_valid(~missing)[0].unsqueeze(-1).expand_as(part))
    return torch.eye(part.shape[-1]).to(part)[-1].where(held.isnan().any(-1, keepdim=True), held)


def _stamps_as_steps(stamps: list[str]) -> tuple[int | None, list[str]]:
    """Stamps with a fixed number of decimals become whole steps, if those give back the text."""
    decimals = len(stamps[0].partition(".")[2]) if stamps else 0
    pattern = re.compile(r"(0|[1-9][0-9]{0,30})" + (rf"\.[0-9]{{{decimals}}}" if decimals else ""))
    if decimals > 30 or not all(map(pattern.fullmatch, stamps)):
        return None, stamps
    ticks = itertools.chain([0], (int(stamp.replace(".", "")) for stamp in stamps))
    return decimals, [str(later - earlier) for earlier, later in itertools.pairwise(ticks)]


def _stamps_from_steps(decimals: int | None, lines: list[str]) -> list[str]:
    if decimals is None:
        return lines
    if not 0 <= decimals <= 30 or max(map(len, lines)) > 64:
        raise ValueError("impossible time stamps")
    digits = (str(tick).zfill(decimals + 1) for tick in itertools.accumulate(map(int, lines)))
    return [f"{text[:-decimals]}.{text[-decimals:]}" if decimals else text for text in digits]


def _restored(points: Tensor, section: bytes) -> Recording:
    inflater = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA)
    rest = inflater.decompress(section, _MOST_TEXT)
    if not inflater.eof:
        raise ValueError(f"its text is cut short, or over the limit of {_MOST_TEXT} bytes")
    facts_text, stamps_text, absent, *spellings = container.Reader(rest).sections()
    facts = json.loads(facts_text)
    decimals, suffix, count = facts.pop("decimals"), str(facts.pop("suffix")), points.shape[-2]
    decimals, stamps = decimals if isinstance(decimals, list) else [decimals], None
    if facts.pop("stamped"):
        lines = stamps_text.decode().split("\n", count * len(decimals))
        columns = [lines[k * count : (k + 1) * count] for k in range(len(decimals))]
        columns = [*map(_stamps_from_steps, decimals, columns)]
        stamps = [facts.get("between", "")[:1].join(row) for row in zip(*columns, strict=True)]
    template = Template(stamps=stamps, **facts)

    parts = [points[..., :3], points[..., 3:]] if points.shape[-1] == 7 else [points]
    positions = parts[0] if len(parts) == 2 else None
    motion = Recording(rotations=parts[-1], positions=positions)
    with warnings.catch_warnings(action="ignore"):  # they were given when the original was read
        blank = _blank(template, motion)
    if blank.source is None or blank.points.shape != motion.points.shape:
        raise ValueError("the shapes differ")
    if spellings:  # version 1 has none
        respell(blank.source.tracks, parts[-1].view(-1, count, 4).numpy(), spellings[0])
    if absent:
        bits = len(parts) * points[..., 0].numel()
        missing = np.unpackbits(np.frombuffer(absent, np.uint8))[:bits]
        for part, gone in zip(parts, missing.reshape(len(parts), *points.shape[:-1]), strict=True):
            part[torch.from_numpy(gone) == 1] = torch.nan
    blank.source.suffix = suffix
    return dataclasses.replace(blank, rotations=parts[-1], positions=positions)


def _blank(template: Template, motion: Recording) -> Recording:
    """The template, read like any other file."""
    if template.format in ("npy", "npz"):
        return blank_arrays(template, motion)
    size = len(template.before + template.after) * len(motion)
    if template.encoding not in ENCODINGS or size > 4 * _MOST_TEXT:
        raise ValueError("an unknown encoding, or too much text")
    stamps = [""] * len(motion) if template.stamps is None else template.stamps
    text = template.head + "".join(template.before + stamp + template.after for stamp in stamps)
    return files.parse(
        text.encode(template.encoding), "the stored header", Options(**template.options)
    )
