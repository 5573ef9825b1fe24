import pytest
import torch

from tests.helpers import gap, noisy_pair
from torch_pyramid import PseudoReversePyramid, Pyramid, streaming


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pose", {}),
        ("so3", {"decimation": "causal", "shift": 3, "boundary": "constant"}),
        ("quaternion", {"decimation": "projection", "mask": "bspline2", "boundary": "reflect"}),
        ("sphere", {"mask": "six_point"}),
    ],
)
@pytest.mark.parametrize(("count", "piece"), [(3001, 129), (2048, 5000), (5, 2)])
def test_pieces_join_to_the_one_shot_result(name, options, count, piece):
    layer, x = PseudoReversePyramid(name, levels=3, **options), noisy_pair(name, 2, count)[0]
    parts, whole = list(streaming.analyse(layer, x.split(piece, 1), chunk=500)), layer(x)
    assert gap(name, torch.cat([part.coarse for part in parts], 1), whole.coarse) < 1e-12
    for level, detail in enumerate(whole.details):
        torch.testing.assert_close(
            torch.cat([part.details[level] for part in parts], 1), detail, atol=1e-12, rtol=0
        )

    def halved(pyramid):
        return Pyramid(pyramid.coarse, [detail / 2 for detail in pyramid.details])

    streamed = torch.cat(list(streaming.synthesise(layer, map(halved, parts), chunk=300)), 1)
    assert gap(name, streamed, layer.synthesis(halved(whole))) < 1e-11


def test_an_endless_stream_is_read_only_as_far_as_needed():
    layer, served = PseudoReversePyramid("euclidean", levels=2), []

    def endless():
        while True:
            served.append(100)
            yield torch.randn(100, 3)

    for done, _ in zip(range(1, 20), streaming.analyse(layer, endless(), chunk=400), strict=False):
        assert sum(served) < 400 * done + layer.reach + 104


def test_a_periodic_boundary_is_refused():
    with pytest.raises(ValueError, match="cannot be streamed"):
        next(
            streaming.analyse(
                PseudoReversePyramid("euclidean", boundary="periodic"), [torch.zeros(9, 1)]
            )
        )


def test_quaternion_signs_carry_on_across_chunks_with_time_first():
    angles = (
        torch.arange(900.0).double()[:, None, None] * torch.tensor([0.01, 0.3]).double()[:, None]
    )
    x = torch.cat([angles.sin(), 0 * angles, 0 * angles, angles.cos()], -1)
    layer = PseudoReversePyramid("quaternion", levels=2, time_axis=0)
    parts = streaming.analyse(layer, x.split(70), chunk=200)
    torch.testing.assert_close(torch.cat([*streaming.synthesise(layer, parts, chunk=100)]), x)
