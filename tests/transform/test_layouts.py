"""A layout gives, for each part, what that part gives alone. So do channels on any axis."""

import onnxruntime
import pytest
import torch

from tests.helpers import flat, gap, noisy_pair, smooth
from torch_pyramid import (
    InversePyramid,
    LearnedDenoiser,
    PseudoReversePyramid,
    Pyramid,
    PyramidLoss,
    codec,
    denoise,
    export,
    ops,
    plotting,
    resample,
    streaming,
    theory,
)
from torch_pyramid.training import MotionData

LAYOUT = "3 euclidean + 2 rot6d + se3 + 3 angle + 3 sphere"
NAMES = ("euclidean", "rot6d", "se3", "angle", "sphere")
LENGTHS = torch.tensor([37, 20])


def parts_of(count=37):
    joints = {"rot6d": 2, "se3": 1, "sphere": 3}
    return [
        noisy_pair(name, 2, joints[name], count)[0].transpose(1, 2)
        if name in joints
        else noisy_pair(name, 2, count)[0]
        for name in NAMES
    ]


def joined(parts):
    return torch.cat([part.reshape(*part.shape[:2], -1) for part in parts], -1)


@pytest.fixture(params=[None, 1], ids=["channels last", "channels first"])
def axes(request):
    return {"time_axis": 1 if request.param is None else 2, "channel_axis": request.param}


def assert_as_alone(run, axes, parts=None):
    """`run(x, manifold, axes)` gives tensors."""

    def arranged(x):
        return x if axes["channel_axis"] is None else x.mT

    parts = parts or parts_of()
    alone = [run(part, name, {"time_axis": 1}) for part, name in zip(parts, NAMES, strict=True)]
    found = run(arranged(joined(parts)), LAYOUT, axes)
    for ours, pieces in zip(found, zip(*alone, strict=True), strict=True):
        torch.testing.assert_close(ours, arranged(joined(pieces)), atol=1e-12, rtol=0)


@pytest.mark.parametrize("options", [{}, {"stationary": True}, {"learn_xi": True, "taps": 7}])
def test_the_layer(axes, options):
    def run(x, manifold, axes):
        layer = PseudoReversePyramid(manifold, levels=2, **options, **axes)
        pyramid = layer(x := x.detach().requires_grad_(), LENGTHS)
        y = layer.synthesis((pyramid[0], [d / 2 for d in pyramid[1]]), LENGTHS)
        assert all(part.is_contiguous() for part in (*flat(pyramid), y))
        others = layer.refine(x), layer.decimate(x), layer.from_coarse(pyramid.coarse, 37)
        return *flat(pyramid), y, *others, *torch.autograd.grad(y, x, x.detach().sin())

    assert_as_alone(run, axes)


@pytest.mark.parametrize("scripted", [False, True])
def test_the_edits(axes, scripted):
    def run(x, manifold, axes):
        pyramid = PseudoReversePyramid(manifold, levels=2, mask="four_point", **axes)(x, LENGTHS)
        given, results = {"manifold": manifold, "lengths": LENGTHS, **axes}, []
        for edit, options in [
            (ops.shrink, {"threshold": 0.1}),
            (ops.keep_largest, {"fraction": 0.3}),
            (ops.enhance, {}),
            (ops.drop_even, {}),
        ]:
            edit = torch.jit.script(edit) if scripted and manifold == LAYOUT else edit
            results += flat(edit(pyramid, **options, **given))
        rows = ops.flatten(pyramid, **given)
        results += [rows, *flat(ops.unflatten(2 * rows, pyramid, **given))]
        return *results, *ops.detail_norms(pyramid, **given), ops.upsample(x, **given)

    assert_as_alone(run, axes)


def test_denoising_and_resampling(axes):
    times, valid = torch.rand(2, 60).add(0.5).cumsum(1).double(), torch.rand(2, 60) < 0.9
    new_times = times[:, :1] + 20 * torch.rand(2, 9)

    def run(x, manifold, axes):
        marks = [m[..., None] if x.dim() > 3 else m for m in (valid, times)]
        cleaned = denoise(x, manifold, valid=marks[0], times=marks[1], **axes)
        return cleaned, resample(x, manifold, times, new_times, **axes)

    assert_as_alone(run, axes, parts_of(60))


def test_a_model_and_a_bound_serve_the_parts_that_they_fit():
    move, turns = parts_of(60)[:2]
    x, layout = joined([move, turns]), "3 euclidean + 2 rot6d"
    found = denoise(x, layout, model="body", max_angle=0.01)
    alone = denoise(turns, "rot6d", model="body", max_angle=0.01, time_axis=1)
    torch.testing.assert_close(found, joined([denoise(move, "euclidean"), alone]))
    with pytest.raises(ValueError, match="cannot take"):
        denoise(x, layout, model="camera")


def test_the_loss_counts_each_point_once(axes):
    ours, theirs = parts_of(), parts_of()
    alone = [
        PyramidLoss(name, 2, reduction="none", time_axis=1)(a, b, LENGTHS).reshape(2, -1)
        for name, a, b in zip(NAMES, ours, theirs, strict=True)
    ]
    loss = PyramidLoss(LAYOUT, 2, reduction="none", **axes)
    x, y = (joined(parts).movedim(-1, axes["channel_axis"] or -1) for parts in (ours, theirs))
    for run in (loss, torch.jit.script(loss)):
        torch.testing.assert_close(run(x, y, LENGTHS), torch.cat(alone, 1))
    with pytest.raises(ValueError, match=r"target.*NaN"):
        loss(x, y * torch.nan)


def test_channels_first_without_a_layout():
    x = noisy_pair("quaternion", 2, 40)[0]
    last, first = (PseudoReversePyramid("quaternion", channel_axis=axis) for axis in (None, 1))
    torch.testing.assert_close(flat(first(x.mT)), tuple(part.mT for part in flat(last(x))))
    pyramids = list(streaming.analyse(first, x.mT.split(7, 2), chunk=16))
    torch.testing.assert_close(torch.cat(list(streaming.synthesise(first, pyramids)), 2), x.mT)
    xi = theory.xi_for_data(x, "quaternion", levels=1)
    assert theory.xi_for_data(x.mT, "quaternion", levels=1, channel_axis=1) == xi


@torch.no_grad()
@pytest.mark.parametrize(
    "way", ["pt", *(pytest.param(w, marks=pytest.mark.slow) for w in ("compile", "pt2", "onnx"))]
)
def test_graphs(tmp_path, way):
    layout, path = "2 euclidean + 1 angle + 2 rot6d_interleaved", tmp_path / f"model.{way}"
    layer = PseudoReversePyramid(layout, levels=1, mask="four_point", channel_axis=1)

    class Shrink(torch.nn.Module):
        def forward(self, pyramid: Pyramid):
            layout = "2 euclidean + 1 angle + 2 rot6d_interleaved"
            return ops.shrink(pyramid, 0.1, manifold=layout, channel_axis=1)

    model = torch.nn.Sequential(layer, Shrink(), InversePyramid(layer))
    if way == "compile":
        torch.compiler.reset()
        run = torch.compile(model, backend="aot_eager", fullgraph=True, dynamic=True)
    else:
        export(model, path)
    if way == "onnx":
        session = onnxruntime.InferenceSession(path)

        def run(x):
            return torch.from_numpy(session.run(None, {"x": x.numpy()})[0])

    elif way != "compile":
        run = torch.jit.load(path) if way == "pt" else torch.export.load(path).module()
    for shape in ((3, 15, 20), (2, 15, 7)):
        x = torch.randn(shape)
        torch.testing.assert_close(run(x), model(x), atol=2e-4, rtol=0)


def test_plots():
    x = joined(parts_of())[0].mT
    layer = PseudoReversePyramid(LAYOUT, levels=2, mask="four_point", channel_axis=0)
    for figure in (
        plotting.plot_details(layer(x), LAYOUT, channel_axis=0),
        plotting.plot_approximations(layer.approximations(layer(x)), LAYOUT, channel_axis=0),
        plotting.plot_error(x.flip(1), x, LAYOUT, channel_axis=0),
    ):
        assert [panel.get_suptitle().split()[1] for panel in figure.subfigs] == list(NAMES)
    assert "Rotations" in plotting.plot_frames(x, LAYOUT, channel_axis=0).axes[0].get_title()


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("3 euclidean + 22 rot6d", r"\(\.\.\., T, 135\).*\[2, 9, 139\]"),
        ("3 euclidian + rot6d", "cannot hold 'euclidian'.*expected one of euclidean, quaternion"),
        ("2 spd + pose", "cannot hold 'spd'"),
        ("3 euclidean 22 rot6d", "expected a count"),
        ("pose +", "expected a count"),
        ("0 pose", "expected a count"),
        ("-1 pose", "expected a count"),
        ("2*3 pose", "expected a count"),
        ("² pose", "expected a count"),
        ("1000000 pose", "999999"),
        ("+".join(["pose"] * 500), "2000 characters"),
    ],
)
def test_a_bad_layout_is_named(layout, message):
    with pytest.raises(ValueError, match=message):
        PseudoReversePyramid(layout)(torch.zeros(2, 9, 139))


def test_what_takes_no_layout_and_no_channel_axis_says_so():
    for refused in (LearnedDenoiser, MotionData):
        with pytest.raises(ValueError, match=r"no layout such as 'pose \+ angle'"):
            refused("pose + angle")
    with pytest.raises(ValueError, match=r"unknown manifold 'pose \+ angle'"):
        codec.encode(torch.ones(9, 8), "pose + angle", max_angle=0.1)
    with pytest.raises(ValueError, match="has matrices"):
        PseudoReversePyramid("so3", channel_axis=1)
    with pytest.raises(ValueError, match="the same axis"):
        PseudoReversePyramid("angle", time_axis=-1, channel_axis=2)(torch.ones(2, 3, 4))
    with pytest.raises(ValueError, match=r"8 numbers in a point.*\[3, 3\]"):
        ops.shrink((torch.ones(5, 3), [torch.ones(9, 3)]), 0.1, manifold="pose + angle")


def test_angles_are_turns_about_one_axis():
    turns = (0.3 + 0.1 * torch.randn(2, 70, 1).double()).cumsum(1)
    x = turns + 2 * torch.pi * torch.randint(-3, 4, turns.shape).double()
    ours, theirs = (
        PseudoReversePyramid(name)(points)
        for name, points in (("angle", x), ("rotvec", torch.nn.functional.pad(turns, [0, 2])))
    )
    torch.testing.assert_close(ours.details, [detail[..., :1] for detail in theirs.details])
    back = PseudoReversePyramid("angle").synthesis(ours)
    assert gap("angle", back, x) < 1e-12
    assert back.abs().max() <= torch.pi
    decoded = codec.decode(codec.encode(x, "angle", max_angle=0.01))
    assert gap("angle", decoded, x) <= 0.01


@pytest.mark.parametrize("channels", [1, 5])
def test_denoised_angles_stay_on_their_turns(channels):
    clean = 9 * smooth("euclidean", 400)[:, :channels]
    clean = clean + 2 * torch.pi * torch.randint(-3, 4, clean.shape).double()
    noisy = clean + 0.1 * torch.randn_like(clean)
    assert (denoise(noisy, "angle") - clean).abs().mean() < 0.5 * (noisy - clean).abs().mean()
    assert (denoise(noisy, "angle", max_angle=0.01) - noisy).abs().max() <= 0.01
