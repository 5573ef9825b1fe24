"""A pyramid knows its manifold, axes and lengths, wherever it has been."""

import copy
import io
import pickle

import geoopt
import lightning
import pytest
import torch
from torch.utils.checkpoint import checkpoint
from torch.utils.data import DataLoader

from tests.helpers import assert_same, facts, flat, gap, noisy_pair, smooth
from torch_pyramid import InversePyramid, PseudoReversePyramid, Pyramid, ops, plotting, streaming

LENGTHS = torch.tensor([40, 13])


@pytest.fixture
def layer():
    return PseudoReversePyramid("rotvec", levels=2, time_axis=1)


@pytest.fixture
def x():
    return smooth("rotvec", 2, 3, 40, speed=0.3).transpose(1, 2) / 2


def saved_and_loaded(pyramid):
    torch.save(pyramid, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


def through_lightning(pyramid):
    fabric = lightning.Fabric(accelerator="cpu", precision="64-true")
    return fabric.setup(torch.nn.Identity())(fabric.to_device(pyramid))


def assert_comes_back(y, x):
    for row, count in enumerate(LENGTHS):
        assert gap("rotvec", y[row, :count], x[row, :count]) < 1e-6


@pytest.mark.parametrize(
    "journey",
    [
        lambda p: p._replace(details=[1 * d for d in p.details]),
        lambda p: p.to(torch.float32).to("cpu", torch.float64).detach(),
        lambda p: ops.shrink(ops.enhance(ops.keep_largest(p, fraction=1), gain=1), 0),
        lambda p: ops.unflatten(ops.flatten(p), p),
        lambda p: checkpoint(lambda q: q, p, use_reentrant=False),
        lambda p: pickle.loads(pickle.dumps(p)),
        copy.copy,
        copy.deepcopy,
        saved_and_loaded,
        through_lightning,
    ],
)
def test_the_facts_survive(layer, x, journey):
    pyramid = journey(layer(x, LENGTHS))
    assert facts(pyramid) == ("rotvec", -3, None, [40, 13])
    assert_comes_back(InversePyramid(layer)(pyramid), x)
    assert_comes_back(layer.approximations(pyramid)[-1], x)


def test_a_later_change_to_the_lengths_does_not_reach_the_pyramid(layer, x):
    pyramid = layer(x, lengths := LENGTHS.clone())
    lengths.fill_(40)
    assert_comes_back(layer.synthesis(pyramid), x)


@pytest.mark.parametrize("workers", [0, 1])
def test_a_data_loader_stacks_pyramids(layer, x, workers):
    single = PseudoReversePyramid("rotvec", levels=2, time_axis=0)
    items = [single(row, count) for row, count in zip(x, LENGTHS, strict=True)]
    (batch,) = DataLoader(items, 2, num_workers=workers)
    assert_same(batch, layer(x, LENGTHS))
    assert_comes_back(single.synthesis(batch), x)
    with pytest.raises(ValueError, match="one manifold"):
        next(iter(DataLoader([items[0], items[1]._replace(manifold="euclidean")], 2)))


class Halving(torch.nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, x: torch.Tensor, lengths: torch.Tensor) -> tuple[torch.Tensor, Pyramid]:
        pyramid = ops.keep_largest(self.layer(x, lengths), fraction=0.5).detach()
        pyramid = pyramid._replace(details=[detail / 2 for detail in pyramid.details])
        return self.layer.synthesis(pyramid), pyramid


@pytest.mark.parametrize("kind", ["script", "compile", "export"])
def test_graphs_keep_the_facts(x, kind, tmp_path):
    layer = PseudoReversePyramid("rotvec", levels=1, time_axis=1, mask="two_point")
    module = Halving(layer)
    if kind == "export":
        torch.export.save(torch.export.export(module, (x, LENGTHS)), tmp_path / "a.pt2")
        graph = torch.export.load(tmp_path / "a.pt2").module()
    elif kind == "compile":
        torch.compiler.reset()
        graph = torch.compile(module, backend="eager", fullgraph=True)
    else:
        graph = torch.jit.script(module)
    y, pyramid = graph(x, LENGTHS)
    assert_same(pyramid, module(x, LENGTHS)[1])
    torch.testing.assert_close(y[1:, :13], module(x[1:, :13], LENGTHS[1:])[0])


def test_ddp_finds_the_tensors(x, tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    layer = PseudoReversePyramid("rotvec", levels=2, time_axis=1, learn_xi=True)
    (expected,) = torch.autograd.grad(ops.flatten(layer(x, LENGTHS)).sum(), layer.gamma.raw_xi)
    torch.distributed.init_process_group("gloo", f"file://{tmp_path}/store", rank=0, world_size=1)
    try:
        shared = torch.nn.parallel.DistributedDataParallel(layer, find_unused_parameters=True)
        for _ in range(2):
            ops.flatten(pyramid := shared(x, LENGTHS)).sum().backward()
    finally:
        torch.distributed.destroy_process_group()
    assert facts(pyramid) == ("rotvec", -3, None, [40, 13])
    torch.testing.assert_close(layer.gamma.raw_xi.grad, 2 * expected)


@pytest.mark.parametrize(
    ("manifold", "options", "shape", "sequence"),
    [
        ("rotvec", {}, (4, 30, 3), (1,)),
        ("euclidean", {"time_axis": 1}, (2, 30, 3, 3), (slice(1, 2), slice(None), slice(2, 3))),
        ("euclidean", {"channel_axis": 1, "stationary": True}, (3, 3, 30), (slice(1, 2),)),
        ("rotvec", {"time_axis": 0, "stationary": True}, (30, 4, 3), (slice(None), 2)),
    ],
)
def test_edits_treat_each_sequence_alone_with_nothing_told(manifold, options, shape, sequence):
    layer, x = PseudoReversePyramid(manifold, levels=2, **options), torch.rand(shape).double()
    for edit in (ops.enhance, lambda p: ops.keep_largest(p, fraction=0.2)):
        together, alone = edit(layer(x)), edit(layer(x[sequence]))
        torch.testing.assert_close([part[sequence] for part in flat(together)], [*flat(alone)])


def test_a_rotation_vectors_detail_is_measured_as_a_rotation():
    pyramid = PseudoReversePyramid("rotvec", levels=1)(torch.rand(9, 3))
    torch.testing.assert_close(
        ops.detail_norms(pyramid)[0], 2**0.5 * pyramid.details[0].norm(dim=-1)
    )


def test_what_is_missing_or_contradictory_is_refused(layer, x):
    pyramid = layer(x, LENGTHS)
    plain, other = tuple(pyramid), PseudoReversePyramid("euclidean", levels=2, time_axis=1)
    for call, message in [
        (lambda: ops.enhance(plain), "pass manifold="),
        (lambda: ops.flatten(plain), "manifold= or time_axis="),
        (lambda: plotting.plot_details(plain), "pass manifold="),
        (lambda: ops.enhance(plain, manifold="rotvec"), "time_axis"),
        (lambda: ops.enhance(pyramid, manifold="euclidean"), "is of 'rotvec'"),
        (lambda: ops.enhance(pyramid, time_axis=2), "has time_axis=-3"),
        (lambda: other.synthesis(pyramid), "is of 'rotvec', and the layer of 'euclidean'"),
        (lambda: [*streaming.synthesise(layer, [pyramid])], "without padding"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match=r"a tuple \(coarse, details\)"):
        layer.synthesis(*plain)
    assert_same(layer.with_facts(plain, LENGTHS), pyramid)
    assert_comes_back(layer.synthesis(plain, LENGTHS), x)


def test_picking_a_joint_does_not_leave_time_on_the_batch_axis(layer, x):
    pyramid = layer(x)
    joint = pyramid._replace(pyramid.coarse[:, :, 0], [d[:, :, 0] for d in pyramid.details])
    first = pyramid._replace(pyramid.coarse[0], [d[0] for d in pyramid.details])
    assert (joint.time_axis, first.time_axis) == (None, -3)
    expected = ops.keep_largest(layer(x[:, :, 0]), count=5)
    torch.testing.assert_close(flat(ops.keep_largest(joint, count=5)), flat(expected))
    assert ops.shrink(pyramid, 0.1, lengths=[40, 13]).to("cpu").lengths.tolist() == [40, 13]


def test_covariances_are_not_put_together_by_another_rule():
    pyramid = PseudoReversePyramid("spd", levels=1, boundary="constant")(smooth("spd", 20))
    with pytest.raises(ValueError, match="another mask, mean or boundary"):
        PseudoReversePyramid("spd", levels=1).synthesis(pyramid)


def test_a_plot_shows_the_largest_real_detail(layer, x):
    pyramid = layer(x, LENGTHS)
    expected = pyramid.details[-1].norm(dim=-1).amax((0, 2)).rad2deg()
    pyramid.details[-1][1, 13:] = 3
    odd_bars = plotting.plot_details(pyramid).axes[-1].collections[0].get_segments()
    assert [bar[1, 1] for bar in odd_bars] == pytest.approx(expected[1::2].tolist())


@pytest.mark.parametrize("options", [{"mask": "four_point"}, {"boundary": "periodic"}])
def test_on_the_ball_a_norm_is_the_distance_to_the_layers_own_prediction(options):
    ball, x = geoopt.PoincareBall().double(), 2 * noisy_pair("poincare", 2, 17)[0] / 1.3
    layer = PseudoReversePyramid(ball, levels=2, **options)
    pyramid = layer(x)
    expected = [ball.dist(layer.approximations(pyramid)[-2], x)]
    loaded = saved_and_loaded(pyramid)
    for found in (ops.detail_norms(pyramid), ops.detail_norms(loaded, ball)):
        torch.testing.assert_close(found[-1:], expected, atol=1e-6, rtol=1e-6)
    with pytest.raises(ValueError, match="pass that again as manifold="):
        ops.detail_norms(loaded)
    with pytest.raises(ValueError, match="with_facts"):
        ops.detail_norms(tuple(pyramid), ball)
