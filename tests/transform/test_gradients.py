import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck

from tests.helpers import (
    NAMED,
    STOCK,
    largest,
    manifold_of,
    noisy_pair,
    on_the_reference,
    scattered,
    smooth,
)
from torch_pyramid import PseudoReversePyramid, Pyramid, ops


def analysis(layer):
    def flat(x):
        coarse, details = layer(x)
        return coarse, *details

    return flat


@pytest.mark.parametrize("speed", [0, 0.2])
@pytest.mark.parametrize("name", [*NAMED, *STOCK])
def test_input_and_details(name, speed):
    layer = PseudoReversePyramid(manifold_of(name), levels=2, taps=5, validate=False)
    x = smooth(name, 6, speed=speed).requires_grad_()
    # Hyperbolic maps have their own tolerances, and only tangent directions are defined for them.
    onto = (
        manifold_of(name).projx if name in ("lorentz", "scaled", "product") else lambda point: point
    )
    assert gradcheck(lambda x: analysis(layer)(onto(x)), x, fast_mode=True)
    parts = [part.detach().requires_grad_() for part in analysis(layer)(x)]
    assert gradcheck(
        lambda coarse, *details: layer.synthesis(Pyramid(onto(coarse), list(details))),
        parts,
        fast_mode=True,
    )


@pytest.mark.parametrize("diagonal", [(1, 1, 1), (1, 1, 2)])
def test_spd_at_repeated_eigenvalues(diagonal):
    x = torch.diag(torch.tensor(diagonal, dtype=torch.float64)).repeat(4, 1, 1).requires_grad_()
    assert gradcheck(analysis(PseudoReversePyramid("spd", levels=1, taps=5)), x)


@pytest.mark.parametrize("speed", [0, 0.2])
@pytest.mark.parametrize("mean", ["karcher", "inductive"])
@pytest.mark.parametrize("name", ["quaternion", "sphere", "spd"])
def test_intrinsic_means(name, mean, speed):
    layer = PseudoReversePyramid(name, levels=1, mean=mean, taps=5, xi=1.4)
    assert gradcheck(analysis(layer), smooth(name, 7, speed=speed).requires_grad_(), fast_mode=True)


def test_the_karcher_mean_on_a_geodesic():
    t = 0.25 * torch.arange(8, dtype=torch.float64)
    x = torch.stack([t.cos(), t.sin(), 0 * t], -1).requires_grad_()
    assert gradcheck(PseudoReversePyramid("sphere", mean="karcher").refine, x, fast_mode=True)


@pytest.mark.parametrize("speed", [0, 0.2])
def test_second_derivatives(speed):
    layer = PseudoReversePyramid("quaternion", levels=1)
    assert gradgradcheck(
        analysis(layer), smooth("quaternion", 5, speed=speed).requires_grad_(), fast_mode=True
    )


@pytest.mark.parametrize("speed", [0, 0.1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"decimation": "causal", "shift": 1},
        {"mask": "bspline4", "zeros": "outside"},
        {"mean": "karcher", "taps": 5},
    ],
)
def test_xi(options, speed):
    layer, x = (
        PseudoReversePyramid("so3", levels=2, learn_xi=True, **options).double(),
        smooth("so3", 12, speed=speed),
    )
    ((name, raw),) = layer.named_parameters()
    assert gradcheck(
        lambda raw: tuple(torch.func.functional_call(layer, {name: raw}, (x,)).details), raw
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"decimation": "causal", "shift": 1},
        {"mask": "bspline6", "zeros": "outside"},
        {"mask": "least_squares_4_2"},
    ],
)
def test_a_learned_xi_gives_the_filter_of_that_fixed_xi(options):
    learned, x = (
        PseudoReversePyramid("pose", levels=1, learn_xi=True, tol=1e-9, **options).double(),
        smooth("pose", 50),
    )
    with torch.no_grad():
        next(learned.parameters()).add_(0.4)
    fixed = PseudoReversePyramid(
        "pose", levels=1, xi=float(learned.xi[0].detach()), tol=1e-12, **options
    )
    torch.testing.assert_close(learned(x).coarse, fixed(x).coarse, atol=1e-8, rtol=0)


def test_training_moves_xi_and_lowers_the_loss():
    layer, x = (
        PseudoReversePyramid("so3", levels=2, learn_xi=True, xi=2.0),
        smooth("so3", 4, 100).float(),
    )
    assert layer.xi.tolist() == pytest.approx([2.0, 2.0])
    optimizer, losses = torch.optim.Adam(layer.parameters(), 0.1), []
    for _ in range(20):
        optimizer.zero_grad()
        losses.append(sum(norms[..., ::2].sum() for norms in ops.detail_norms(layer(x))))
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < 0.5 * losses[0]
    assert ((layer.xi >= 0.1) & (layer.xi < 1)).all()


@pytest.mark.parametrize("name", NAMED)
def test_a_loss_of_zero_has_a_gradient_of_zero(name):
    x = smooth(name, 20, speed=0).float().requires_grad_()
    loss = sum(d.square().sum() for d in PseudoReversePyramid(name)(x).details)
    assert largest(torch.autograd.grad(loss, x)) < 1e-4


@pytest.mark.parametrize("name", ["quaternion", "se3"])
def test_closed_form_gradients_agree_with_every_other_mode(name):
    flat, x = analysis(PseudoReversePyramid(name, levels=1, taps=5)), scattered(name, 5)
    reverse = torch.autograd.functional.jacobian(flat, x, vectorize=True)
    torch.testing.assert_close(reverse, torch.func.jacfwd(flat)(x))
    torch.testing.assert_close(reverse, torch.func.jacrev(flat)(x))
    assert gradcheck(flat, x.requires_grad_(), check_forward_ad=True, fast_mode=True)


@pytest.mark.parametrize("name", ["quaternion", "sphere"])
def test_forward_derivatives_of_the_karcher_mean(name):
    refine = PseudoReversePyramid(name, levels=1, mean="karcher", validate=False).refine
    x = smooth(name, 9, speed=0.3)
    direction = torch.randn_like(x)
    differences = (refine(x + 1e-6 * direction) - refine(x - 1e-6 * direction)) / 2e-6
    torch.testing.assert_close(
        torch.func.jvp(refine, (x,), (direction,))[1], differences, atol=1e-5, rtol=0
    )


@pytest.mark.parametrize("name", ["quaternion", "se3", "euclidean"])
def test_details_can_be_edited_in_place(name):
    layer, x = PseudoReversePyramid(name), smooth(name, 30).requires_grad_()
    edited, (coarse, details) = layer(x), layer(x)
    edited.details[-1].mul_(0.5)
    expected = layer.synthesis((coarse, [*details[:-1], details[-1] / 2]))
    torch.testing.assert_close(
        *(torch.autograd.grad(y.sum(), x) for y in (layer.synthesis(edited), expected))
    )


def test_the_references_float32_gradients_have_full_precision():
    layer, x = PseudoReversePyramid("quaternion", learn_xi=True), noisy_pair("quaternion", 3, 50)[0]
    x.requires_grad_()
    with on_the_reference():
        single, double = (
            torch.autograd.grad(layer(y).details[0].sum(), [x, *layer.parameters()])
            for y in (x.float(), x)
        )
    torch.testing.assert_close(single, double, atol=2e-5, rtol=0)


@pytest.mark.parametrize("name", ["rotvec", "quaternion", "se3", "sphere"])
def test_second_derivatives_in_float32_where_a_joint_holds_still(name):
    def of_a_penalty(x):
        details = PseudoReversePyramid(name, levels=2)(x.requires_grad_()).details
        score = sum((d * torch.arange(d.numel()).sin().view(d.shape).to(d)).sum() for d in details)
        (slope,) = torch.autograd.grad(score, x, create_graph=True)
        return torch.autograd.grad(slope.square().sum(), x)[0]

    held = smooth(name, 4, 1).float().repeat_interleave(40, 1)
    single, double = of_a_penalty(held.clone()), of_a_penalty(held.double())
    assert (single - double).norm() < 0.01 * double.norm()
