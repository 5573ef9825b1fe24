"""Every command on every recording at hand: the largest change, the rows, and the columns."""

import lzma
import math

import numpy as np
import pytest
import torch

from tests.cli.kept import all_but_motion, files_in
from tests.helpers import cli
from tests.io.test_cases import ANSWERS, REFUSED, flags, read
from torch_pyramid.manifolds import quaternions
from torch_pyramid.recordings.differences import changes_between

pytestmark = pytest.mark.slow
SHARES = 12
OPTIONS = ANSWERS | {"ros1_poses.bag": {"topic": "groundtruth"}}


def recordings(shared):
    """Pairs in archives are left out: they hold two versions, and are for the benchmarks."""
    for path in sorted(shared.glob("[cdf]*/**/*.*")):
        is_pair = path.suffix == ".npz" and any("pairs" in part for part in path.parts)
        if path.suffix not in (".md", ".json") and not is_pair and path.name not in REFUSED:
            yield path


def form_of(recording):
    reading = recording.source.reading
    return reading.kind, reading.rotations.partition("(")[0], recording.names


def largest_step(recording):
    turns = recording.rotations.movedim(-1, 0)
    steps = quaternions.between(turns[..., :-1], turns[..., 1:]).norm(dim=0)
    return math.degrees(steps.nan_to_num().max())


def sweep(path, folder):
    options = OPTIONS.get(path.name, {})
    if read(path, **options)[0].times is None:
        options = options | {"sample_rate": 30}
    before, out = read(path, **options)[0], folder / path.name
    step, rate = largest_step(before), before.rate

    def run(*command, to=out, **changed):
        others = {file: data for file, data in files_in(folder).items() if file != to}
        assert cli(*command, path, "-o", to, "--force", *flags(options)) == 0
        assert {file: data for file, data in files_in(folder).items() if file != to} == others
        if to == out:
            after = read(out, **options | changed)[0]
            assert form_of(after) == form_of(before)
            assert after.source.reading.left_out == before.source.reading.left_out
            return after

    def turned(after):
        assert all_but_motion(after) == all_but_motion(before)
        assert (after.valid >= before.valid).all()
        torch.testing.assert_close(after.times, before.times, atol=0, rtol=0)
        return float(changes_between(before, after)["°"].nan_to_num().max())

    assert cli("inspect", path, *flags(options)) == 0
    assert turned(run("enhance")) < 45
    # Only an outlier moves far, and it makes a large step.
    assert turned(run("denoise", *["--strength=0"] * (rate < 4))) < max(10, 2 * step)
    assert turned(run("denoise", "--cutoff", 0.3 * rate)) < max(10, 2 * step)

    run("compress", "--max-angle=0.1", to=folder / "a.pyr")
    if path.stat().st_size > 20_000:
        assert (folder / "a.pyr").stat().st_size < len(lzma.compress(path.read_bytes()))
    assert cli("decompress", folder / "a.pyr", "-o", out, "--force") == 0
    assert form_of(after := read(out, **options)[0]) == form_of(before)
    assert turned(after) <= 0.1

    duration = sum(float(np.ptp(before.times[part].numpy())) for part in before.segments())
    for new in (0.4 * rate, 1.7 * rate) if path.suffix != ".bag" else ():
        after = run(
            "resample", "--rate", new, **{"sample_rate": new} if "sample_rate" in options else {}
        )
        assert len(after) >= duration * new - len(before.segments())
        assert len(after) <= float(before.times.diff().clamp_min(0).sum()) * new + 3
        assert new < rate or largest_step(after) < 1.1 * step + 1


@pytest.mark.parametrize("share", range(SHARES))
def test_no_command_damages_a_recording(field, tmp_path, share):
    for number, path in enumerate([*recordings(field.parent)][share::SHARES]):
        print(path)
        (folder := tmp_path / str(number)).mkdir()
        sweep(path, folder)
