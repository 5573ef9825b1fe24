import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import polynomial as poly
from scipy import interpolate, signal

from benchmarks import published
from torch_pyramid import condition_number, masks, pseudo_reverse, theory
from torch_pyramid.filters.decimation import cut, reverse_filter


def test_the_mask_families():
    assert masks.least_squares(2, 1) == masks.Mask([1 / 4, 1 / 3] * 3 + [1 / 4], -3)
    assert masks.interpolating(4) == masks.Mask(np.array([-1, 0, 9, 16, 9, 0, -1]) / 16, -3)
    assert masks.bspline(3) == masks.Mask(np.array([1, 4, 6, 4, 1]) / 8, -2)
    assert masks.bspline(2).start == -1


@pytest.mark.parametrize(("n", "degree"), [(3, 1), (3, 2), (5, 3), (8, 4)])
def test_least_squares_masks_are_savitzky_golay_filters(n, degree):
    coefficients = masks.least_squares(n, degree).coefficients
    np.testing.assert_allclose(
        coefficients[1::2], signal.savgol_coeffs(2 * n - 1, degree), atol=1e-10
    )
    np.testing.assert_allclose(coefficients[::2], signal.savgol_coeffs(2 * n, degree), atol=1e-10)


def test_table_1():
    assert condition_number("least_squares") == math.inf
    results = [pseudo_reverse("least_squares", xi) for xi in published.XI]
    assert [r.kappa for r in results] == pytest.approx(published.TABLE_1_KAPPA, abs=0.015)
    assert [r.perturbation for r in results] == pytest.approx(
        published.TABLE_1_PERTURBATION, abs=0.015
    )


def test_tables_2_and_3():
    assert [condition_number(masks.bspline(n)) for n in range(2, 8)] == pytest.approx(
        published.TABLE_2
    )
    kappas = [pseudo_reverse(masks.bspline(6), xi, "outside").kappa for xi in (0, *published.XI)]
    assert kappas == pytest.approx(published.TABLE_3, abs=0.015)


@pytest.mark.parametrize("xi", [0.1, 0.64, 3.0])
def test_the_worked_example_has_its_closed_form(xi):
    gamma = pseudo_reverse([1 / 3] * 3, xi).gamma
    z = np.exp(1j * np.linspace(0, 6, 17))
    expected = (3 + 3 * xi + xi**2) / (z**2 + z * (1 + xi) + (1 + xi) ** 2)
    assert gamma.start == 0
    np.testing.assert_allclose(poly.polyval(z, gamma.coefficients), expected, atol=1e-11)


@given(st.integers(1, 6), st.floats(0.5, 3), st.floats(0.2, 2), st.sampled_from([0.4, 1.7, -2j]))
def test_repeated_and_complex_zeros_are_all_moved(multiplicity, angle, xi, other):
    zero = np.exp(1j * angle)
    result = pseudo_reverse(poly.polyfromroots([zero] * multiplicity + [other]), xi)
    expected = poly.polyfromroots([(1 + xi) * zero] * multiplicity + [other])
    found = result.approximate_mask.coefficients
    np.testing.assert_allclose(found / found[-1], expected, atol=1e-7)
    product = np.convolve(found, result.gamma.coefficients)
    assert product[-result.gamma.start] == pytest.approx(1, abs=1e-6)
    assert np.abs(product).sum() == pytest.approx(1, abs=1e-5)


def test_close_zeros_beside_the_circle_stay():
    result = pseudo_reverse(poly.polyfromroots([-0.99, -1.01]), 1.0)
    assert result.perturbation == 0
    assert pseudo_reverse([1, -1], 1.0).approximate_mask.coefficients == pytest.approx([1, -0.5])


@pytest.mark.parametrize(
    "mask", ["least_squares", "least_squares_4_1", "bspline3", "bspline6", [1, 2, 1], [1, 1j, 0.3]]
)
@given(xi=st.floats(0.1, 5))
def test_gamma_obeys_its_decay_bound(mask, xi):
    gamma, bound = pseudo_reverse(mask, xi).gamma, theory.decay_bound(mask, xi)
    assert bound.rate < 1
    assert (np.abs(gamma.coefficients) <= bound(gamma.indices) * (1 + 1e-9) + 1e-13).all()


@given(st.integers(2, 6), st.floats(0.05, 5))
def test_kappa_obeys_the_corollary(n, xi):
    assert 1 <= pseudo_reverse(masks.least_squares(n, 1), xi).kappa <= (1 + 2 / xi) ** (2 * n - 2)


def test_the_limit_function_of_a_cubic_spline():
    places, values = theory.limit_function("bspline3", 10)
    np.testing.assert_allclose(
        values, interpolate.BSpline.basis_element(range(-2, 3))(places), atol=1e-6
    )


def test_xi_for_kappa():
    assert pseudo_reverse(
        "least_squares", theory.xi_for_kappa("least_squares", 3)
    ).kappa == pytest.approx(3)
    with pytest.raises(ValueError, match="cannot go below 8"):
        theory.xi_for_kappa("bspline6", 4)


@pytest.mark.parametrize("taps", range(3, 20))
def test_a_centered_gamma_is_cut_symmetrically(taps):
    gamma = cut(reverse_filter(masks.least_squares(), 1.4, "circle", True), 0, taps)
    assert len(gamma) in (taps, taps - 1)
    assert gamma.start == 1 - gamma.stop
    assert gamma.coefficients.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: masks.Mask([0.5, 0.9, 0.5], -1), "sum to 1.*0.9"),
        (lambda: masks.Mask([1, math.nan], 0), "finite"),
        (lambda: masks.interpolating(3), "even number"),
        (lambda: masks.least_squares(2, 4), "degree"),
        (lambda: pseudo_reverse("least_squares", 0), "xi must be a positive"),
        (lambda: pseudo_reverse("bspline3", -1), "xi must be a positive"),
        (lambda: pseudo_reverse("least_squares", 1e-9), "larger xi"),
        (lambda: pseudo_reverse("least_squares", 1, "inside"), "unknown zeros"),
    ],
)
def test_bad_filters_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
