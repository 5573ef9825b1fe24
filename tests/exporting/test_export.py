import subprocess
import sys
import zipfile

import geoopt
import onnxruntime
import pytest
import torch

from tests.helpers import NAMED, ROOT, assert_same, cli, flat, gap, noisy_pair, untrained
from torch_pyramid import InversePyramid, PseudoReversePyramid, Pyramid, export, load_denoiser
from torch_pyramid.training import DenoiserModule

WITHOUT_THE_PACKAGE = """
import sys, torch
for path, method, arguments, expected in torch.load(sys.argv[1]):
    module = torch.export.load(path).module() if path.endswith("pt2") else torch.jit.load(path)
    result = module(*arguments)
    result = module.synthesis(result) if method == "round trip" else result
    torch.testing.assert_close(result, expected, atol=2e-5, rtol=1e-4)
assert "torch_pyramid" not in sys.modules and "geoopt" not in sys.modules
"""


def run_elsewhere(cases, folder):
    torch.save([(str(path), *rest) for path, *rest in cases], folder / "cases.pt")
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", WITHOUT_THE_PACKAGE, "cases.pt"],
        check=True,
        cwd=folder,
    )


def sample(name, *shape):
    return noisy_pair(name, *shape)[0].float()


def assert_onnx_matches(path, module, inputs):
    session = onnxruntime.InferenceSession(path)
    for x in inputs:
        found = [torch.from_numpy(part) for part in session.run(None, {"x": x.numpy()})]
        torch.testing.assert_close(found, list(flat(module(x))), atol=5e-5, rtol=1e-4)


@torch.no_grad()
@pytest.mark.parametrize(
    ("layers", "denoisers"),
    [
        ([("pose", "tangent")], []),
        pytest.param(
            [("pose", "karcher"), ("spd", "inductive")],
            [("body", (2, 3, 50))],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            [(name, "tangent") for name in NAMED], [("camera", (77,))], marks=pytest.mark.slow
        ),
    ],
)
def test_torchscript_runs_without_the_package(tmp_path, layers, denoisers):
    cases = []
    for name, mean in layers:
        layer, path = (
            PseudoReversePyramid(name, levels=2, mean=mean, learn_xi=True, taps=7),
            tmp_path / f"{name}_{mean}.pt",
        )
        export(layer, path)
        for x in (sample(name, 1), sample(name, 3, 37), sample(name, 20, 80)):
            cases += [
                (path, "", (x,), tuple(layer(x))),
                (path, "round trip", (x,), layer.synthesis(layer(x))),
            ]
    for name, shape in denoisers:
        assert cli("export", name, "-o", tmp_path / f"{name}.pt") == 0
        model = load_denoiser(name)
        x, valid = sample(model.manifold, *shape), torch.rand(shape) < 0.9
        cases += [
            (tmp_path / f"{name}.pt", "", (x,), model(x)),
            (tmp_path / f"{name}.pt", "", (x, None, valid), model(x, valid=valid)),
        ]
    run_elsewhere(cases, tmp_path)


def test_scripted_graphs_check_shapes_but_not_values():
    scripted = torch.jit.script(PseudoReversePyramid("quaternion", levels=1))
    assert scripted(torch.full((9, 4), torch.nan)).coarse.isnan().all()
    with pytest.raises(torch.jit.Error, match="expects the shape"):
        scripted(torch.zeros(9, 3))


@torch.no_grad()
@pytest.mark.parametrize(
    ("name", "mean"),
    [
        pytest.param("se3", "tangent", marks=pytest.mark.slow),
        pytest.param("sphere", "tangent", marks=pytest.mark.slow),
        pytest.param("euclidean", "inductive", marks=pytest.mark.slow),
        pytest.param("spd", "tangent", marks=pytest.mark.slow),
    ],
)
def test_a_layer_exports_for_any_batch_and_length(tmp_path, name, mean):
    layer = PseudoReversePyramid(name, levels=1, mean=mean, taps=5, learn_xi=name == "se3")
    inputs = [sample(name, *shape) for shape in ((1, 1), (1, 2), (3, 8), (2, 131))]
    if name != "spd":
        export(layer, tmp_path / "layer.onnx")
        outputs = onnxruntime.InferenceSession(tmp_path / "layer.onnx").get_outputs()
        assert [output.name for output in outputs] == ["coarse", "details_0"]
        assert_onnx_matches(tmp_path / "layer.onnx", layer, inputs)
    if name in ("euclidean", "spd"):
        export(torch.nn.Sequential(layer), tmp_path / "layer.pt2")
        run_elsewhere(
            [(tmp_path / "layer.pt2", "", (x,), flat(layer(x))) for x in inputs], tmp_path
        )


@pytest.mark.slow
@torch.no_grad()
@pytest.mark.parametrize("name", ["euclidean", "quaternion", "se3", "sphere", "spd"])
def test_torch_export_accepts_named_dimensions(name):
    layer, dim = PseudoReversePyramid(name, levels=1 + (name != "spd")), torch.export.Dim
    both = torch.nn.Sequential(layer, InversePyramid(layer))
    program = torch.export.export(
        both,
        (sample(name, 2, 64),),
        dynamic_shapes=({0: dim("batch"), 1: dim("time", min=9)},),
    )
    x = sample(name, 5, 37)
    assert gap(name, program.module()(x), x) < (1e-4 if name == "spd" else 1e-5)


@pytest.mark.slow
@torch.no_grad()
@pytest.mark.parametrize(("name", "format"), [("euclidean", "onnx"), ("pose", "pt2")])
def test_a_denoiser_exports_for_any_batch_and_length(tmp_path, name, format):
    joints = format == "onnx"
    model, path = untrained(name, levels=1 + joints, joints=joints), tmp_path / f"model.{format}"
    export(model, path, format=format)
    inputs = [sample(name, *shape[1 - joints :]) for shape in ((1, 1, 1), (1, 3, 6), (2, 4, 131))]
    if format == "onnx":
        assert_onnx_matches(path, model, inputs)
    else:
        run_elsewhere([(path, "", (x,), model(x)) for x in inputs], tmp_path)


@pytest.mark.parametrize(
    ("manifold", "mean", "format", "message"),
    [
        ("spd", "tangent", "onnx", "use torchscript or pt2"),
        ("so3", "karcher", "pt2", "iterates"),
        (geoopt.PoincareBall(), "tangent", "torchscript", "run it in Python"),
        ("so3", "tangent", "tflite", "unknown format"),
    ],
)
def test_what_cannot_be_exported_is_refused(tmp_path, manifold, mean, format, message):
    with pytest.raises(ValueError, match=message):
        export(PseudoReversePyramid(manifold, mean=mean), tmp_path / "never", format=format)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@torch.no_grad()
@pytest.mark.parametrize(
    ("name", "format"),
    [("body", "onnx"), ("camera", "pt2"), ("body", "pt2"), ("camera", "onnx"), ("general", "onnx")],
)
def test_shipped_weights_export_for_any_batch_and_length(tmp_path, name, format):
    model, path = load_denoiser(name), tmp_path / f"model.{format}"
    assert cli("export", name, "-o", path) == 0
    inputs = [
        sample(model.manifold, *shape[not model.joints :])
        for shape in ((1, 1, 1), (1, 3, 6), (2, 4, 131))
    ]
    if format == "onnx":
        assert_onnx_matches(path, model, inputs)
    else:
        run_elsewhere([(path, "", (x,), model(x)) for x in inputs], tmp_path)


@pytest.mark.slow
def test_a_training_module_exports_its_denoiser_and_scripts_ignore_autocast(tmp_path):
    module, x = (
        DenoiserModule("rotvec", network="bands", levels=2, width=8).eval(),
        sample("rotvec", 30),
    )
    export(module, tmp_path / "model.pt")
    torch.testing.assert_close(torch.jit.load(tmp_path / "model.pt")(x), module(x))
    for name in ("quaternion", "spd"):
        scripted, x = (
            torch.jit.script(PseudoReversePyramid(name, learn_xi=True, taps=9)),
            sample(name, 30),
        )
        with torch.autocast("cpu", torch.bfloat16):
            found = [scripted(x) for _ in range(3)]
        torch.testing.assert_close([tuple(part) for part in found], [tuple(scripted(x))] * 3)


def test_without_torchscript_the_message_names_the_ways_out(tmp_path, monkeypatch):
    monkeypatch.delattr(torch.jit, "script")
    with pytest.raises(ValueError, match=r"pt2.*'torchscript' extra"):
        export(PseudoReversePyramid("so3"), tmp_path / "layer.pt")


@pytest.mark.slow
def test_torchs_own_exporters_take_a_users_module(tmp_path):
    layer, x = (
        PseudoReversePyramid("quaternion", levels=1, mask="four_point"),
        sample("quaternion", 3, 40),
    )
    torch.export.save(torch.export.export(layer, (x,)), tmp_path / "layer.pt2")
    assert_same(torch.export.load(tmp_path / "layer.pt2").module()(x), layer(x))
    network = torch.nn.Sequential(layer, InversePyramid(layer)).eval()
    torch.onnx.export(network, (x,), tmp_path / "net.onnx", input_names=["x"], verbose=False)
    assert_onnx_matches(tmp_path / "net.onnx", network, [x, x[:, :1].repeat(1, 40, 1)])


@torch.no_grad()
@pytest.mark.slow
@pytest.mark.parametrize("name", ["quaternion", "sphere"])
def test_a_stationary_layer_exports(tmp_path, name):
    layer = PseudoReversePyramid(name, levels=2, mask="four_point", stationary=True)
    inputs = [sample(name, *shape) for shape in ((1, 1), (3, 8), (2, 131))]
    for suffix in ("pt", "pt2", "onnx"):
        export(layer, tmp_path / f"layer.{suffix}")
    assert_onnx_matches(tmp_path / "layer.onnx", layer, inputs)
    program = torch.export.load(tmp_path / "layer.pt2")
    assert program.example_inputs is not None  # AOTInductor needs them
    for x in inputs:
        torch.testing.assert_close(program.module()(x), flat(layer(x)))
        torch.testing.assert_close(tuple(torch.jit.load(tmp_path / "layer.pt")(x)), tuple(layer(x)))


class Own(torch.nn.Module):
    """It takes 22 joints only, leaves short clips alone, and has two results."""

    def __init__(self):
        super().__init__()
        self.layer = PseudoReversePyramid("euclidean", levels=1, mask="two_point", time_axis=1)
        self.mix = torch.nn.Linear(66, 66)

    def forward(self, x):
        if x.shape[1] < 64:
            return x + 1, x + 2
        return self.mix(self.layer(x).details[0].flatten(2)), x + 2


@pytest.mark.slow
@torch.no_grad()
def test_a_users_own_sizes_and_conditions_hold(tmp_path):
    model, x = Own().eval(), torch.randn(3, 70, 22, 3)
    export(model, tmp_path / "own.pt2", example=torch.zeros(1, 196, 22, 3))
    loaded = torch.export.load(tmp_path / "own.pt2").module()
    torch.testing.assert_close(loaded(x), model(x))
    with pytest.raises((AssertionError, RuntimeError), match=">= 64"):
        loaded(x[:, :20])
    export(model, tmp_path / "own.onnx", example=x)
    session = onnxruntime.InferenceSession(tmp_path / "own.onnx")
    assert [output.name for output in session.get_outputs()] == ["y_0", "y_1"]
    assert_onnx_matches(tmp_path / "own.onnx", lambda x: (model(x)[0], model(x)[1:]), [x[:1, :64]])
    with pytest.raises(Exception, match=r"holds only where x.shape\[1\] >= 64"):
        session.run(None, {"x": x[:, :63].numpy()})
    with pytest.raises(ValueError, match="float64"):
        export(model.double(), tmp_path / "never.onnx", example=x.double())


class Sized(torch.nn.Module):
    def __init__(self, factor):
        super().__init__()
        self.layer = PseudoReversePyramid("euclidean", levels=1, mask="two_point")
        self.factor = factor

    def forward(self, x):
        return self.layer(x).details[0] * self.factor(*x.shape[:2])


@pytest.mark.parametrize(
    ("factor", "right", "refused"),
    [
        (lambda n, t: 2 if n == 1 else 3 if t % 2 else 4, [(3, 40), (2, 8)], [(1, 40), (3, 41)]),
        pytest.param(lambda n, t: 2 if t > n else 3, [(3, 40)], [(9, 8)], marks=pytest.mark.slow),
        pytest.param(
            lambda n, t: 2 if (t - 50) // 7 < 0 else 3, [(3, 46)], [(3, 50)], marks=pytest.mark.slow
        ),
    ],
)
def test_an_onnx_file_is_right_or_refuses_the_size(tmp_path, factor, right, refused):
    model, path = Sized(factor).eval(), tmp_path / "sized.onnx"
    export(model, path, example=torch.zeros(3, 40, 3))
    assert_onnx_matches(path, model, [torch.randn(*shape, 3) for shape in right])
    for shape in refused:
        with pytest.raises(Exception, match="holds only where"):
            onnxruntime.InferenceSession(path).run(None, {"x": torch.randn(*shape, 3).numpy()})


@pytest.mark.slow
def test_a_file_refuses_a_size_that_halves_to_one_if_the_code_asks_that(tmp_path):
    model, x = Sized(lambda n, t: 2 if (t + 3) // 4 == 1 else 3).eval(), torch.randn(3, 40, 3)
    export(model, tmp_path / "sized.pt2", example=x)
    loaded = torch.export.load(tmp_path / "sized.pt2").module()
    torch.testing.assert_close(loaded(x[:, :5]), model(x[:, :5]))
    with pytest.raises((AssertionError, RuntimeError)):
        loaded(x[:, :4])


class Nested(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.rate = PseudoReversePyramid("euclidean", levels=1, mask="two_point"), 30

    def forward(self, x: torch.Tensor, most: float = torch.inf) -> dict[str, Pyramid]:
        return {"p": self.layer(x.clamp(max=most))}


def test_a_torchscript_file_keeps_dicts_defaults_and_numbers(tmp_path):
    model, x = Nested(), torch.randn(2, 9, 3)
    export(model, tmp_path / "nested.pt")
    loaded = torch.jit.load(tmp_path / "nested.pt")
    torch.testing.assert_close(tuple(loaded(x)["p"]), tuple(model.layer(x)))
    assert loaded.rate == 30


class Both(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = PseudoReversePyramid("euclidean", levels=1, mask="two_point")

    def forward(self, x: torch.Tensor) -> tuple[torch.Tensor, Pyramid]:
        return 2 * x, self.layer(x)  # a PRIVATE remark


@pytest.mark.parametrize("suffix", ["pt", pytest.param("pt2", marks=pytest.mark.slow)])
def test_a_file_holds_no_path_no_comment_and_no_class_of_ours(tmp_path, suffix):
    model, path, x = Both(), tmp_path / f"both.{suffix}", torch.randn(2, 9, 3)
    export(model, path)
    with zipfile.ZipFile(path) as archive:
        data = b"".join(map(archive.read, archive.namelist()))
    for secret in ("PRIVATE", str(ROOT), sys.prefix, str(tmp_path)):
        assert secret.encode() not in data
    parts = tuple(model.layer(x)) if suffix == "pt" else flat(model.layer(x))
    run_elsewhere([(path, "", (x,), (2 * x, parts))], tmp_path)


def test_a_torchscript_file_remembers_the_lengths(tmp_path):
    layer, x = PseudoReversePyramid("euclidean", levels=2), torch.randn(2, 30, 3)
    export(layer, path := tmp_path / "layer.pt")
    arguments = x, torch.tensor([30, 11])
    run_elsewhere([(path, "round trip", arguments, layer.synthesis(layer(*arguments)))], tmp_path)
    loaded = torch.jit.load(path)
    assert loaded(*arguments)._fields == ("coarse", "details", "lengths")
    torch.testing.assert_close(loaded.synthesis(loaded(x)._replace(coarse=loaded(x).coarse)), x)
    torch.testing.assert_close(loaded.refine(x), layer.refine(x))
    torch.testing.assert_close(layer.synthesis(loaded(*arguments))[1, :11], x[1, :11])
