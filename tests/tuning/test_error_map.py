"""The error map, against the real distance from the fully sampled scan."""

import jax
import numpy as np
import pytest
from scipy import ndimage, stats

import jaxbcs
from experiments import clinic
from experiments.simulation import anatomy


def assert_true_to(truth, result, inside):
    expected, real = result.error_map, abs(abs(result.image) - truth)
    assert abs(20 * np.log10(np.linalg.norm(expected[inside]) / np.linalg.norm(real[inside]))) < 3
    assert np.mean((real <= 2 * expected)[inside]) > 0.85
    local = (ndimage.uniform_filter(each**2, 5)[inside] for each in (expected, real))
    assert stats.spearmanr(*local).statistic > 0.4


@pytest.mark.usefixtures("quick_compile")
def test_it_is_true_in_the_images_units_and_leaves_the_image_alone():
    head = 50 * jaxbcs.io.demo_image().reshape(64, 4, 64, 4).mean((1, 3))[8:56, 8:48]
    mask = jaxbcs.sampling.variable_density(head.shape, 2.5)
    kspace = jaxbcs.Fourier(mask).forward(head)
    result, plain = (jaxbcs.reconstruct(kspace, mask, error_map=asked) for asked in (True, False))
    assert plain.error_map is None and np.array_equal(result.image, plain.image)
    assert_true_to(head, result, np.ones(head.shape, bool))


@pytest.mark.usefixtures("quick_compile")
def test_recover_gives_one_of_a_real_image():
    head = jaxbcs.io.demo_image().reshape(64, 4, 64, 4).mean((1, 3))
    op = jaxbcs.Mask(np.random.default_rng(0).random(head.shape) < 0.5)
    solution = jaxbcs.recover(op, op.forward(head), prior=jaxbcs.A4(1, patch=4), error_map=True)
    assert_true_to(head, jax.device_get(solution), np.ones(head.shape, bool))


def test_it_is_true_of_a_real_scan(data):
    given, truth = clinic.case(data, "brain8-regular4")
    assert_true_to(truth, jaxbcs.reconstruct(**given, error_map=True), anatomy(truth))
