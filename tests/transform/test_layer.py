"""The layer as a torch module, and what it says to bad input."""

import copy
import pickle
import subprocess
import sys

import geoopt
import pytest
import torch

from tests.helpers import NAMED, ROOT, assert_same, gap, run_python, smooth
from torch_pyramid import PseudoReversePyramid, Pyramid, masks


@pytest.mark.parametrize("name", NAMED)
def test_odd_tensors(name):
    layer, x = PseudoReversePyramid(name, levels=2, learn_xi=True, taps=9), smooth(name, 30, 4)
    strided = x.transpose(0, 1)[:, ::2]
    assert_same(layer(strided), layer(strided.contiguous()))
    assert layer.synthesis(layer(x[:0])).shape == x[:0].shape
    on_meta = copy.deepcopy(layer).to("meta")
    assert on_meta.synthesis(on_meta(x.to("meta"))).shape == x.shape
    assert_same(pickle.loads(pickle.dumps(layer))(x), layer(x))


@pytest.mark.parametrize("name", NAMED)
def test_geometry_stays_in_float32_under_autocast(name):
    layer, x = (
        PseudoReversePyramid(name, levels=2, learn_xi=True, taps=9),
        smooth(name, 3, 40).float(),
    )
    with torch.autocast("cpu", torch.bfloat16):
        pyramid = layer(x)
        restored = layer.synthesis(Pyramid(pyramid.coarse, [d.bfloat16() for d in pyramid.details]))
    assert_same(pyramid, layer(x), atol=0, rtol=0)
    assert restored.dtype == torch.float32
    assert gap(name, restored, x) < 1e-3
    assert layer(x.bfloat16()).coarse.dtype == torch.bfloat16


def test_casting_the_layer_loses_no_digits():
    x = smooth("so3", 50)
    expected = PseudoReversePyramid("so3")(x)
    assert_same(PseudoReversePyramid("so3").half().float().double()(x), expected, atol=0, rtol=0)


def test_inference_mode_does_not_spoil_later_training():
    layer, x = PseudoReversePyramid("quaternion"), smooth("quaternion", 333)
    with torch.inference_mode():
        layer(x)
    assert torch.autograd.grad(layer(x.requires_grad_()).details[0].sum(), x)[0].any()


@pytest.mark.filterwarnings("error")
def test_vmap():
    layer, x = PseudoReversePyramid("quaternion", levels=2), smooth("quaternion", 3, 20)
    assert_same(torch.vmap(layer)(x), layer(x))


def test_rounded_input_is_accepted():
    for name, spoil in (
        ("so3", lambda x: x.round(decimals=6)),
        ("quaternion", lambda x: x * 1.002),
    ):
        layer, x = PseudoReversePyramid(name), smooth(name, 40)
        assert gap(name, layer.synthesis(layer(spoil(x))), x) < 2e-6


def test_far_off_positions_keep_their_millimetres():
    layer, x = PseudoReversePyramid("pose"), smooth("pose", 100)
    far = x + torch.tensor([5_400_000.123] * 3 + [0] * 4, dtype=x.dtype)
    assert gap("pose", layer.synthesis(layer(far)), far) < 1e-8
    torch.testing.assert_close(layer(far).details, layer(x).details, atol=1e-8, rtol=0)


def test_importing_loads_neither_lightning_nor_matplotlib():
    program = (
        "import sys;"
        "from torch_pyramid import PseudoReversePyramid, codec, denoise, io, load_denoiser, ops;"
        "assert not {'lightning', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)


def test_the_commands_help_does_not_wait_for_lightning():
    command = [sys.executable, "-X", "importtime", "-m", "torch_pyramid", "denoise", "--help"]
    imports = subprocess.run(command, check=True, cwd=ROOT, capture_output=True, text=True).stderr
    assert "| argparse" in " ".join(imports.split())
    assert " lightning" not in imports and " scipy" not in imports


def test_a_stored_pyramid_loads_whichever_is_imported_first(tmp_path):
    torch.save(PseudoReversePyramid("euclidean")(torch.zeros(9, 1)), tmp_path / "stored.pt")
    run_python(f"import torch_pyramid, torch; torch.load({str(tmp_path / 'stored.pt')!r})")


def spoiled(name, value, scale=None):
    x = smooth(name, 2, 9)
    x[1, 4] = value if scale is None else x[1, 4] * scale
    return x


@pytest.mark.parametrize(
    ("name", "x", "message"),
    [
        ("so3", torch.zeros(9, 4), r"\(\.\.\., T, 3, 3\).*\[9, 4\]"),
        ("quaternion", torch.ones(4), r"\(\.\.\., T, 4\)"),
        ("euclidean", torch.zeros(0, 3), "T >= 1"),
        ("spd", torch.zeros(9, 2, 3), r"T, n, n"),
        ("euclidean", torch.zeros(9, 3, dtype=torch.long), "floating-point.*int64"),
        ("euclidean", [[1.0]], "torch.Tensor"),
        ("pose", spoiled("pose", torch.nan), r"NaN.*\(1, 4, 0\)"),
        ("so3", spoiled("so3", 0, -1), r"reflection.*\(1, 4\)"),
        ("so3", spoiled("so3", 0, 2), "not orthogonal"),
        ("se3", smooth("se3", 9).mT, "last row"),
        ("quaternion", spoiled("quaternion", 0), r"zero quaternion.*\(1, 4\)"),
        ("sphere", spoiled("sphere", 0, 3), "unit length"),
        ("spd", spoiled("spd", 0, -1), "not positive definite"),
        (geoopt.PoincareBall(), torch.ones(9, 2), "expected points on"),
    ],
)
def test_bad_input_is_named(name, x, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PseudoReversePyramid(name)(x)


def test_value_checks_can_be_switched_off():
    assert (
        PseudoReversePyramid("pose", validate=False)(spoiled("pose", torch.nan))
        .coarse[1]
        .isnan()
        .any()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"xi": 0}, "xi must be a positive"),
        ({"xi": float("nan")}, "xi must be a positive"),
        ({"levels": 0}, "levels must be at least 1"),
        ({"taps": 2}, "more taps"),
        ({"tol": -1}, "tol"),
        ({"mask": "haar"}, "unknown mask.*bspline"),
        ({"mean": "median"}, "unknown mean.*karcher"),
        ({"boundary": "zero"}, "unknown boundary.*reflect"),
        ({"decimation": "lazy"}, "unknown decimation.*causal"),
        ({"learn_xi": True, "xi": 20}, "strictly inside"),
        ({"learn_xi": True, "mask": "bspline3"}, "no effect"),
        ({"learn_xi": True, "decimation": "projection"}, "has no ξ"),
        ({"manifold": "so4"}, "unknown manifold.*so3"),
        ({"manifold": geoopt.Stiefel()}, "no logmap"),
        ({"manifold": geoopt.Scaled(geoopt.Stiefel())}, "no logmap"),
        ({"mask": masks.Mask([0.5] * 4, 0), "decimation": "projection"}, "common zero"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        PseudoReversePyramid(**{"manifold": "so3"} | options)


def test_mismatched_pyramids_and_lengths_are_named():
    layer, x = PseudoReversePyramid("so3"), smooth("so3", 2, 50)
    coarse, details = layer(x)
    for wrong, message in [
        (details[1:], "4 levels, got 3"),
        (details[::-1], "coarsest to finest"),
        ([d[:1] for d in details], r"batch axes \[2\]"),
        ([d[..., :2] for d in details], r"then \[3\]"),
        ([d * torch.nan for d in details], "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            layer.synthesis(Pyramid(coarse, wrong))
    for lengths, message in [
        ([50, 51], r"1\.\.50"),
        ([0, 5], r"1\.\.50"),
        ([5], "shape"),
        ([1.0, 2.0], "integers"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            layer(x, lengths=lengths)


def test_a_pyramid_loads_in_safe_mode_and_shares_no_memory(tmp_path):
    x = torch.ones(1, 3)
    torch.save(pyramid := PseudoReversePyramid("euclidean")(x), tmp_path / "pyramid.pt")
    assert_same(torch.load(tmp_path / "pyramid.pt"), pyramid)
    pyramid.coarse.zero_()
    assert x.all()


@pytest.mark.parametrize("speed", [0.1, 1.0, 2.5])
def test_continuous_signs_come_back(speed):
    half = speed / 2 * torch.arange(80.0).double()[:, None]
    x, layer = (
        torch.cat([half.sin(), 0 * half, 0 * half, half.cos()], -1),
        PseudoReversePyramid("quaternion"),
    )
    torch.testing.assert_close(layer.synthesis(layer(x)), x)


def test_messages_say_what_to_do_with_lie_tensors_and_raw_output():
    class LieTensor(torch.Tensor):
        pass

    with pytest.raises(TypeError, match=r"PyPose.*\.matrix\(\)"):
        PseudoReversePyramid("quaternion")(smooth("quaternion", 9).as_subclass(LieTensor))
    with pytest.raises(ValueError, match="validate=False"):
        PseudoReversePyramid("quaternion")(3 * smooth("quaternion", 9))
