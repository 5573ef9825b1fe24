"""The HIERARCHY part of a BVH file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from torch_pyramid.io.tables.cells import number_in
from torch_pyramid.io.text import Text

_KEYWORDS = {"{", "}", "offset", "channels"}


@dataclass
class Joint:
    """A joint, and which column of the motion holds each of its channels, such as `"zrotation"`."""

    name: str
    parent: "Joint | None" = field(default=None, repr=False, compare=False)
    offset: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    channels: dict[str, int] = field(default_factory=dict)

    @property
    def order(self) -> str:
        """The rotation axes, outermost first."""
        return "".join(name[0].upper() for name in self.channels if name.endswith("rotation"))

    @property
    def angle_columns(self) -> list[int]:
        return [column for name, column in self.channels.items() if name.endswith("rotation")]

    @property
    def position_columns(self) -> dict[int, int]:
        return {"xyz".index(name[0]): c for name, c in self.channels.items() if "position" in name}


class _Tokens:
    def __init__(self, text: Text) -> None:
        self.text, self.line = text, 0
        self.stream = self._all()

    def _all(self) -> Iterator[str]:
        for number, line in enumerate(self.text.lines):
            self.line = number
            # A name runs to the end of its line or to a brace, and may hold blanks.
            yield from re.findall(r"(?i)\b(?:root|joint)\b[^{]*|[{}]|[^\s{}]+", line)

    def next(self) -> str:
        token = next(self.stream, None)
        if token is None:
            raise self.text.error(self.line, "the file ends before its MOTION part")
        return token.strip()

    def number(self, what: str) -> float:
        return number_in(self.next(), self.line, what, self.text)


def parse_hierarchy(text: Text) -> tuple[list[Joint], int]:
    """The joints in file order, without end sites, and the line of the word MOTION."""
    tokens = _Tokens(text)
    while tokens.next().lower() != "hierarchy":
        pass
    joints: list[Joint] = []
    open_joints: list[Joint] = []
    pending, columns = None, 0
    while (word := (token := tokens.next()).lower()) != "motion":
        if match := re.fullmatch(r"(?i)(?:root|joint)\b\s*(.*)", token):
            joints.append(pending := Joint(match[1], open_joints[-1] if open_joints else None))
        elif word in ("end", "site"):
            pending = Joint("End Site")
        elif word == "{" and pending is not None:
            open_joints.append(pending)
            pending = None
        elif pending is not None and pending.name == "End Site" and word not in _KEYWORDS:
            continue  # some exporters name their end sites
        elif word not in _KEYWORDS - {"{"} or not open_joints or pending is not None:
            raise text.error(tokens.line, f"unexpected {token[:40]!r} in the hierarchy")
        elif word == "}":
            open_joints.pop()
        elif word == "offset":
            open_joints[-1].offset = [tokens.number("an offset") for _ in range(3)]
        else:
            for _ in range(int(tokens.number("the number of channels"))):
                name = tokens.next().lower()
                is_known = re.fullmatch("[xyz](position|rotation|scale)", name)
                if not is_known or name in open_joints[-1].channels:
                    raise text.error(tokens.line, f"unknown or repeated channel {name[:40]!r}")
                open_joints[-1].channels[name] = columns
                columns += 1
    if open_joints or pending is not None:
        raise text.error(tokens.line, "a brace of the hierarchy is still open at MOTION")
    if not columns or columns != sum(len(joint.channels) for joint in joints):
        raise text.error(tokens.line, "expected channels on at least one joint, and on no end site")
    return joints, tokens.line
