"""Tomography against scikit-image, and against integrals in closed form. Its laws are tested elsewhere."""

import jax
import numpy as np
import pytest
from skimage.transform import iradon, radon

import jaxbcs
from jaxbcs import Tomography

pytestmark = pytest.mark.usefixtures("quick_compile")
SHAPE = (41, 48)
BLOBS = [(-8, 5, 3.0), (6, -9, 2.5), (7, 10, 2.0)]  # row, column and width of each Gaussian
FAN = {"source_distance": 70, "detector_distance": 35, "spacing": 1.2, "centre": 43.3, "detectors": 90}


def blobs(shape=SHAPE):
    rows, columns = np.ix_(*(np.arange(size) - size // 2 for size in shape))
    return np.float32(sum(np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * w**2)) for y, x, w in BLOBS))


def fan_integrals(degrees):
    """Points are column + i row. A Gaussian's integral along a line depends on their distance alone."""
    turn = np.exp(-1j * np.radians(degrees))[:, None]
    source = -1j * FAN["source_distance"] * turn
    along = (np.arange(FAN["detectors"]) - FAN["centre"]) * FAN["spacing"]
    direction = np.sign((along + 1j * FAN["detector_distance"]) * turn - source)
    return np.float32(
        sum(
            np.sqrt(2 * np.pi) * w * np.exp(-(((x + 1j * y - source) / direction).imag ** 2) / (2 * w**2))
            for y, x, w in BLOBS
        )
    )


def error(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("side", [40, 41])
def test_parallel_beams_are_scikit_images(side):
    image, angles = blobs((side, side)), np.arange(0, 180, 3.0)
    op, theirs = Tomography(angles, image.shape), radon(image, angles, circle=False)
    assert error(op.forward(image), theirs.T) < 0.01
    assert error(op.estimate(theirs.T), iradon(theirs, angles, side, circle=False)) < 1e-3


def test_fan_beams_give_the_line_integrals():
    angles = np.arange(0, 360, 7)
    assert error(Tomography(angles, SHAPE, **FAN).forward(blobs()), fan_integrals(angles)) < 0.015


@pytest.mark.parametrize(
    "angles",
    [np.linspace(0, 357, 120), np.linspace(100, 340, 120), 360 * np.linspace(0, 1, 120) ** 1.5],
    ids=["full circle", "short scan", "uneven"],
)
def test_filtered_back_projection_inverts_a_fan(angles):
    assert error(Tomography(angles, SHAPE, **FAN).estimate(fan_integrals(angles)), blobs()) < 0.03


def test_filtered_back_projection_bridges_dead_detectors_and_leaves_out_lost_views():
    angles, alive, kept = np.linspace(0, 357, 120), ~np.isin(range(90), [0, 40, 51]), np.arange(120) % 3 > 0
    y = np.where(alive, fan_integrals(angles), np.nan)
    op = Tomography(angles, SHAPE, mask=alive, **FAN)
    assert error(op.estimate(y), blobs()) < 0.03
    fewer = Tomography(angles[kept], SHAPE, mask=alive, **FAN)
    assert error(op.restrict(kept[:, None]).estimate(y), fewer.estimate(y[kept])) < 0.01


@pytest.mark.parametrize("geometry", [{}, FAN], ids=["parallel", "fan"])
def test_the_preconditioner_speeds_up_conjugate_gradients(geometry):
    op, weight = Tomography(np.arange(0, 360, 7), SHAPE, **geometry), 10
    x = blobs() + 0.3 * np.random.default_rng(0).standard_normal(SHAPE, "f")

    @jax.jit
    def solved(values):
        def system(x):
            return op.adjoint(op.forward(x)) + weight * x

        inverse = jaxbcs.Diagonal(1 / (values + weight), (-2, -1))
        return jaxbcs.conjugate_gradient(system, system(x), iterations=4, preconditioner=inverse)

    values = op.preconditioner().values
    assert error(solved(values), x) < 0.5 * error(solved(0 * values), x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Tomography([[0, 90]], SHAPE), "one real number for each view"),
        (lambda: Tomography([0, 90], (8,)), "two axes"),
        (lambda: Tomography([0, 90], SHAPE, source_distance=0.5), "size of a pixel"),
        (lambda: Tomography([0, 90], SHAPE, spacing=0), "spacing must be positive"),
        (lambda: Tomography([0, 90], SHAPE, centre=np.nan), "centre has NaN"),
        (lambda: Tomography([0, 90], SHAPE, 9, mask=np.ones(8)), "does not match mask"),
        (lambda: Tomography([0, 90], SHAPE, 9).adjoint(np.ones((9, 2))), "transpose"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_radians_are_warned_of():
    with pytest.warns(UserWarning, match="read as degrees"):
        Tomography(np.linspace(0, np.pi, 30), SHAPE)
