"""What a new process waits for, on a new machine and once the kernels are on disk."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.recordings import print_table

_START = """
import time, torch
from torch_pyramid import PseudoReversePyramid, PyramidLoss, denoise, use_kernels
from torch_pyramid.training import generate_motion
def timed(work):
    start = time.perf_counter()
    work()
    print(time.perf_counter() - start)
"""
_STEPS = """
x = generate_motion("rotvec", 4 * 22, 196).float()
layer, loss, net = PseudoReversePyramid("rotvec"), PyramidLoss("rotvec"), torch.nn.Linear(3, 3)
def step():
    loss(layer.synthesis(layer(net(x))), x).backward()
"""
_LOOP = """
import sys
start, steps = time.perf_counter(), 0
while "numba" not in sys.modules:
    before = time.perf_counter()
    step()
    steps += 1
print(steps, before - start)
"""
_COMPILES = """
use_kernels(True)
layer, x = PseudoReversePyramid(name), generate_motion(name, 8, 256).float()
timed(lambda: layer.synthesis(layer(x)))
timed(lambda: layer.synthesis(layer(x.clone().requires_grad_())).sum().backward())
"""


def printed(program: str, cache: str | None = None) -> list[float]:
    """The numbers that a new process prints. Without a cache, it gets an empty one."""
    with tempfile.TemporaryDirectory() as empty:
        names = ("NUMBA_CACHE_DIR", "TORCHINDUCTOR_CACHE_DIR", "WARP_CACHE_PATH", "TMPDIR")
        environment = os.environ | dict.fromkeys(names, cache or empty)
        command = [sys.executable, "-W", "ignore", "-c", _START + program]
        return [*map(float, subprocess.check_output(command, env=environment).split())]


def newcomer() -> list[object]:
    """The README's examples and five training steps, without the imports."""
    readme = (Path(__file__).parents[1] / "README.md").read_text("utf-8")
    examples = "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    work = f"timed(lambda: exec({examples + _STEPS + 'for _ in range(5): step()'!r}, globals()))"
    pairs = [(printed(work)[0], printed("use_kernels(False)\n" + work)[0]) for _ in range(5)]
    usual, off = map(statistics.median, zip(*pairs, strict=True))
    return [usual, usual / off, *printed(_STEPS + _LOOP)]


def compiles(name: str) -> list[object]:
    program = f"name = {name!r}" + _COMPILES
    with tempfile.TemporaryDirectory() as cache:
        cold = printed(program, cache)
        warm = printed(program + "timed(lambda: torch.compile(layer, fullgraph=True)(x))", cache)
        warp = printed(program.replace("(True)", "('warp')"), cache)[0] if name != "spd" else "-"
    return [name, *cold, warm[0] + warm[1], warm[2], warp]


def main() -> None:
    print_table(
        "A newcomer's first program, with an empty cache",
        ["seconds", "÷ with the kernels off", "steps until the first compile", "their seconds"],
        [newcomer()],
    )
    print_table(
        "Compiling, in seconds",
        ["manifold", "round trip", "backward", "loading both later", "torch.compile adds", "Warp"],
        [compiles(name) for name in ("quaternion", "se3", "sphere", "spd")],
    )


if __name__ == "__main__":
    main()
