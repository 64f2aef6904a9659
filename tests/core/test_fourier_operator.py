import numpy as np
import pytest

from stream_recon import FourierOperator, InputError
from stream_recon_sim._scores import relative_error

RANDOM = np.random.default_rng(0)


def noise(*shape):
    return RANDOM.normal(size=(*shape, 2)) @ [1, 1j]


def direct_matrix(k, matrix):
    """(points, x, y)."""
    x, y = np.exp(-2j * np.pi * k.reshape(-1, 2).T[..., None] * (np.arange(matrix) / matrix - 0.5))
    return x[:, :, None] * y[:, None]


@pytest.mark.parametrize("matrix", [4, 30, 64])
@pytest.mark.parametrize("leading", [(), (9,), (2, 3)])
def test_it_equals_the_direct_sum_and_its_adjoint(matrix, leading):
    k = RANDOM.uniform(-matrix, matrix, (5, 11, 2))
    operator, direct = (
        FourierOperator(k, matrix),
        direct_matrix(k, matrix).reshape(5, 11, matrix, matrix),
    )
    images, samples = noise(*leading, matrix, matrix), noise(*leading, 5, 11)
    assert (
        relative_error(operator.forward(images), np.tensordot(images, direct, ((-2, -1), (2, 3))))
        < 1e-3
    )
    assert relative_error(operator.adjoint(samples), np.tensordot(samples, direct.conj(), 2)) < 1e-3


def test_coil_maps_take_one_image_to_each_coils_samples_and_back():
    k, maps, image, samples = (
        RANDOM.uniform(-12, 12, (40, 2)),
        noise(11, 24, 24),
        noise(24, 24),
        noise(11, 40),
    )
    operator, direct = FourierOperator(k, 24, maps), direct_matrix(k, 24)
    expected = np.einsum("pxy,cxy,xy->cp", direct, maps, image)
    assert relative_error(operator.forward(np.asfortranarray(image)), expected) < 1e-3
    assert np.vdot(operator.adjoint(samples), image) == pytest.approx(
        np.vdot(samples, operator.forward(image)), rel=1e-4
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda k: FourierOperator(k, 31), "even"),
        (lambda k: FourierOperator(k[:, :1], 32), r"\(\.\.\., 2\)"),
        (lambda k: FourierOperator(k * np.nan, 32), "NaN"),
        (lambda k: FourierOperator(k, 32, np.ones((32, 32))), "three axes"),
        (lambda k: FourierOperator(k, 32).forward(np.ones((32, 30))), r"end in \(32, 32\)"),
        (lambda k: FourierOperator(k, 32).adjoint(np.ones(8)), r"end in \(7,\)"),
        (lambda k: FourierOperator(k, 32, np.ones((2, 32, 32))).adjoint(np.ones(7)), r"\(2, 7\)"),
    ],
)
def test_bad_arrays_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(np.ones((7, 2)))
