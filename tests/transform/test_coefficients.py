import onnxruntime
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.helpers import REPRESENTATIONS, ROTATIONS, gap, noisy_pair, scattered
from torch_pyramid import PseudoReversePyramid, export

GROUPS = ["euclidean", "angle", *ROTATIONS, *REPRESENTATIONS]


def interpolating(name, **options):
    return PseudoReversePyramid(name, **{"mask": "four_point", "levels": 2} | options)


@pytest.mark.parametrize("name", GROUPS)
def test_there_and_back_at_any_length(name):
    for count in (1, 2, 3, 8, 37, 130):
        layer, x = interpolating(name, time_axis=0), scattered(name, count, 2)
        z = layer.coefficients(x)
        assert z.shape == (count, 2, layer(x).details[0].shape[-1])
        assert gap(name, layer.from_coefficients(z), x) < 1e-11
        z = torch.randn_like(z) / 3
        torch.testing.assert_close(layer.coefficients(layer.from_coefficients(z)), z)
        assert layer(layer.from_coefficients(99 * z)).coarse.isfinite().all()


def test_the_order_of_the_rows():
    layer, x = interpolating("quaternion"), noisy_pair("quaternion", 14)[0]
    coarse, details = Rotation.from_quat(x[::4]), layer(x).details
    steps = [coarse[:1].as_rotvec(), (coarse[:-1].inv() * coarse[1:]).as_rotvec()]
    expected = torch.cat([*map(torch.from_numpy, steps), *(d[1::2] for d in details)])
    torch.testing.assert_close(layer.coefficients(x), expected)


def test_gradients_on_a_layout_with_channels_first():
    layer = interpolating("pose + 1 euclidean", channel_axis=1)
    z = (torch.randn(1, 7, 11).double() / 3).requires_grad_()
    x = layer.from_coefficients(z).detach().requires_grad_()
    torch.testing.assert_close(layer.coefficients(x), z)
    assert torch.autograd.gradcheck(layer.from_coefficients, z, fast_mode=True)
    assert torch.autograd.gradcheck(layer.coefficients, x, fast_mode=True)
    assert torch.autograd.gradcheck(lambda c: layer.from_coarse(c, 41), x, fast_mode=True)


@pytest.mark.parametrize("name", ["so3", "sphere"])
def test_from_coarse_is_the_first_approximation(name):
    layer, x = PseudoReversePyramid(name), noisy_pair(name, 2, 50)[0]
    pyramid = layer(x)
    torch.testing.assert_close(
        layer.from_coarse(pyramid.coarse, 50), layer.approximations(pyramid)[0]
    )
    with pytest.raises(ValueError, match=r"length 70 has 5 coarse points.*got 4"):
        layer.from_coarse(pyramid.coarse, 70)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("so3", {"mask": "least_squares"}, "mask='four_point'"),
        ("so3", {"mask": "bspline2"}, "mask='four_point'"),
        ("so3", {"decimation": "projection"}, "default decimation"),
        ("so3", {"shift": 1}, "and shift"),
        ("so3", {"stationary": True}, "stationary=False"),
        ("pose + sphere", {}, "a group.*not 'sphere'"),
    ],
)
def test_other_layers_name_the_option_that_would_do(name, options, message):
    layer = interpolating(name, **options)
    for method in (layer.coefficients, layer.from_coefficients):
        with pytest.raises(ValueError, match=message):
            method(torch.zeros(9, 3))


class Halved(torch.nn.Module):
    def __init__(self, name):
        super().__init__()
        self.layer = interpolating(name, levels=1)

    def forward(self, x):
        halved = self.layer.from_coefficients(self.layer.coefficients(x) / 2)
        return halved, self.layer.from_coarse(self.layer(x).coarse, x.shape[1])


@pytest.mark.parametrize(
    ("name", "suffix"),
    [("pose", "pt"), *(pytest.param("angle", s, marks=pytest.mark.slow) for s in ("pt2", "onnx"))],
)
def test_they_export(tmp_path, name, suffix):
    model, path = Halved(name), tmp_path / f"model.{suffix}"
    export(model, path, example=noisy_pair(name, 2, 20)[0].float())
    for count in (1, 2, 7, 300):
        x = noisy_pair(name, 3, count)[0].float()
        if suffix == "onnx":
            outputs = onnxruntime.InferenceSession(path).run(["y_0", "y_1"], {"x": x.numpy()})
            found = tuple(map(torch.from_numpy, outputs))
        else:
            found = (torch.jit.load(path) if suffix == "pt" else torch.export.load(path).module())(
                x
            )
        torch.testing.assert_close(found, model(x), atol=2e-5, rtol=0)
