import numpy as np

from jaxbcs.io.demo import demo_arrays, demo_image


def test_the_demos_scan_has_coils_phase_and_the_noise_that_its_noise_readouts_show():
    image = demo_image()
    arrays = demo_arrays(image, np.ones(image.shape, bool))
    coils = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(arrays["kspace"], (1, 2)), norm="ortho"), (1, 2))
    head, covariance = image > 0.5, np.cov(arrays["noise"])
    np.testing.assert_allclose(np.linalg.norm(coils, axis=0)[head], image[head], atol=0.05)
    np.testing.assert_allclose(np.cov(coils[:, image == 0]), covariance, atol=0.1 * covariance[0, 0].real)
    assert abs(covariance[0, 1]) > 0.2 * abs(covariance[0, 0]) > 0
    assert np.angle(coils[:, head]).std(axis=1).min() > 0.1
