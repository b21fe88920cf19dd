"""Cartesian arrays as people save them: each must give the scan of the plain array."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from jaxbcs import sampling
from jaxbcs.mri.intake.arrays import amended, as_scan
from tests.io.samples import fft, ifft, random
from tests.mri.coil_phantom import phantom
from tests.tensors import Tensor

pytestmark = pytest.mark.filterwarnings("error")

IMAGE, MAPS, FULL = phantom((48, 48), coils=3, noise=0.003)
ROWS = (np.arange(48) % 3 == 0) | (abs(np.arange(48) - 24) < 6)
LINES = np.broadcast_to(ROWS[:, None], (48, 48))
KSPACE = FULL * LINES
RADIUS = np.hypot(*(np.indices((48, 48)) - 24))


def assert_holds(scan, kspace, mask):
    np.testing.assert_array_equal(scan.mask.squeeze(), mask)
    np.testing.assert_allclose(scan.kspace.squeeze(), kspace, atol=1e-5 * abs(kspace).max())


@pytest.mark.parametrize("mask", [ROWS, ROWS[None], ROWS[:, None], ROWS[None, None]])
@pytest.mark.parametrize("turned", [False, True])
def test_a_mask_of_one_axis_follows_the_measured_lines(mask, turned):
    kspace = KSPACE.swapaxes(1, 2) if turned else KSPACE
    assert_holds(as_scan(kspace, mask), kspace, LINES.T if turned else LINES)


def test_a_mask_of_one_axis_over_a_full_square_is_a_guess_that_is_said():
    with pytest.warns(UserWarning, match="taken as x but could be y"):
        assert_holds(as_scan(FULL, ROWS), FULL * LINES.T, LINES.T)


def test_a_transposed_mask_is_turned_and_said():
    with pytest.warns(UserWarning, match=r"taken as \(x, y\)"):
        assert_holds(as_scan(KSPACE, LINES.T), KSPACE, LINES)


def test_a_mask_may_leave_out_the_readout_of_a_volume_or_a_series():
    mask, kspace = random(5, 8).real > -0.5, random(5, 8, 10)
    for axes in ("z,y,x", "time,y,x", "echo,y,x"):
        assert_holds(as_scan(kspace, mask, axes=axes), kspace * mask[..., None], np.dstack([mask] * 10))


def test_a_sparse_mask_is_a_mask():
    assert_holds(as_scan(FULL, scipy.sparse.csr_array(LINES)), KSPACE, LINES)


@pytest.mark.parametrize("mask", [LINES, sampling.variable_density((48, 48), 6), RADIUS >= 0])
@pytest.mark.parametrize("tripped", [False, True])
def test_empty_corners_under_a_mask_are_not_measured(mask, tripped):
    measured = mask & (RADIUS <= 24)
    kspace = fft(ifft(FULL * measured)) if tripped else FULL * measured
    with pytest.warns(UserWarning, match="taken as not measured"):
        assert_holds(as_scan(kspace, mask), FULL * measured, measured)


@pytest.mark.parametrize("image", [np.tri(48), np.pad(np.ones((12, 12)), 18)])
@pytest.mark.parametrize("mask", [LINES, sampling.variable_density((48, 48), 2), RADIUS >= 0])
def test_the_zeros_in_the_spectrum_of_a_plain_shape_are_measurements(image, mask):
    assert_holds(as_scan(fft(image) * mask, mask), fft(image) * mask, mask)


@pytest.mark.parametrize("measured", [LINES, sampling.variable_density((48, 48), 3), RADIUS < 20])
def test_a_mask_cannot_claim_what_was_left_out_of_a_real_images_spectrum(measured):
    kspace = fft(IMAGE + 0.01 * random(48, 48).real) * measured
    with pytest.warns(UserWarning, match="taken as not measured"):
        assert_holds(as_scan(kspace, RADIUS >= 0), kspace, measured)


@pytest.mark.parametrize("precision", ["c8", "c16"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e9])
def test_round_off_is_not_a_measurement(precision, scale):
    scan = as_scan(fft(ifft((KSPACE * scale).astype(precision))))
    assert_holds(scan, KSPACE * scale, LINES)


def test_a_spectrum_that_fades_smoothly_has_no_round_off():
    assert as_scan(np.exp(-RADIUS) * random(48, 48), centre="middle").mask.all()


@pytest.mark.parametrize("axis", [0, 1, 3])
def test_real_and_imaginary_parts_may_lie_on_an_axis(axis):
    kspace, maps = (np.stack([each.real, each.imag], axis) for each in (KSPACE, MAPS))
    for axes in (None, "coil,y,x"):
        scan = as_scan(kspace, np.stack([LINES[None]] * 2, axis), maps, axes=axes)
        assert_holds(scan, KSPACE, LINES)
        np.testing.assert_allclose(scan.maps.squeeze(), MAPS, atol=1e-6)


def test_parts_that_are_named_as_coils_are_said():
    with pytest.warns(UserWarning, match="imaginary"):
        as_scan(np.stack([KSPACE[0].real, KSPACE[0].imag]), axes="coil,y,x", centre="middle")


@pytest.mark.parametrize("kspace", [KSPACE, FULL])
@pytest.mark.parametrize("axes", [(-1,), (-2,), (-2, -1)])
def test_axes_that_were_transformed_already_are_said_and_left(kspace, axes):
    with pytest.warns(UserWarning) as said:
        scan = as_scan(ifft(kspace, axes))
    assert f"no peak along {' and '.join('yx'[axis] for axis in axes)} until" in str(said[0].message)
    np.testing.assert_array_equal(scan.kspace.squeeze(), ifft(kspace, axes))


def test_the_flat_kspace_of_a_point_is_no_image():
    assert_holds(as_scan(np.ones((31, 33), "c8")), np.ones((31, 33)), np.ones((31, 33)))


@pytest.mark.parametrize(
    "signs", [np.indices((48, 48))[0], np.indices((48, 48))[1], np.indices((48, 48)).sum(0)]
)
def test_alternating_signs_are_said_and_left(signs):
    with pytest.warns(UserWarning, match="apply fftshift"):
        assert_holds(as_scan(KSPACE * (-1) ** signs), KSPACE * (-1) ** signs, LINES)


def test_two_objects_side_by_side_are_not_one_that_was_split():
    pair = np.hstack([IMAGE, IMAGE])
    kspace = fft(pair) + 0.003 * random(48, 96)
    assert_holds(as_scan(kspace), kspace, np.ones((48, 96)))


OFF_AXIS = st.integers(0, 19) | st.integers(29, 43)


@pytest.mark.parametrize(("measured", "height"), [(RADIUS >= 0, 0.5), (LINES, 2), (LINES, 30)])
@given(st.sampled_from([3, 9, 36, 45]), OFF_AXIS, st.integers(1, 4))
def test_spikes_and_short_bursts_are_left_out(measured, height, row, column, length):
    kspace, mask = FULL * measured, measured.copy()
    kspace[1, row, column : column + length] += height * abs(KSPACE).max()
    mask[row, column : column + length] = False
    given = kspace.copy()
    with pytest.warns(UserWarning, match=f"spikes.* in {length} of"):
        assert_holds(as_scan(kspace), FULL * mask, mask)
    np.testing.assert_array_equal(kspace, given)


def test_a_spike_that_could_be_a_streak_is_left_out_only_if_nothing_near_its_mirror_is_missing():
    kspace = FULL.copy()
    kspace[1, 9, 24] += abs(FULL).max()
    with pytest.warns(UserWarning, match="has spikes"):
        assert np.argwhere(~as_scan(kspace).mask.squeeze()).tolist() == [[9, 24]]
    with pytest.warns(UserWarning, match="may have spikes"):
        assert_holds(as_scan(kspace * LINES), kspace * LINES, LINES)


def test_a_spike_that_vanishes_in_the_noise_stays():
    kspace = fft(np.pad(IMAGE, 40)) + 0.02 * random(128, 128)
    kspace[9, 20] = 0.6
    assert as_scan(kspace).mask.all()
    kspace[9, 20] = 4
    with pytest.warns(UserWarning, match="spikes"):
        as_scan(kspace)


@pytest.mark.parametrize("mask", [LINES, RADIUS >= 0, np.indices((48, 48))[1] > 17])
def test_the_peaks_of_a_tagged_image_are_no_spikes(mask):
    tagged = IMAGE * (1 + np.cos(2 * np.pi * np.arange(48) / 3))
    kspace = (fft(MAPS * tagged) + 0.003 * random(3, 48, 48)) * mask
    assert_holds(as_scan(kspace), kspace, mask)


@given(st.permutations(range(6)))
def test_echoes_and_sets_are_folded_into_the_slices(order):
    names, kspace = np.array(["set", "echo", "slice", "coil", "y", "x"]), random(2, 3, 4, 5, 6, 7)
    mask, maps = random(1, 3, 1, 1, 6, 7).real > -1, random(4, 1, 5, 6, 7)
    scan = as_scan(kspace.transpose(order), mask.transpose(order), axes=",".join(names[order]))
    assert list(scan.stack.items()) == [("set", 2), ("echo", 3), ("slice", 4)]
    np.testing.assert_array_equal(scan.finish(scan.kspace[:, 1]), (kspace * mask)[:, :, :, 1])
    if order.index(4) < order.index(5):
        np.testing.assert_array_equal(
            amended(scan, maps=maps).maps[:, :, :, 0], np.tile(maps, (6, 1, 1, 1, 1))
        )


def test_noise_may_come_coil_last_or_as_a_covariance_but_not_as_a_level():
    noise = random(3, 3, seed=1) @ random(3, 200)
    np.testing.assert_array_equal(as_scan(KSPACE, noise=noise.T).noise, noise)
    standing_in = as_scan(KSPACE, noise=np.cov(noise)).noise
    np.testing.assert_allclose(np.cov(standing_in, bias=True), np.cov(noise), atol=1e-4)
    with pytest.raises(ValueError, match="not a noise level"):
        as_scan(KSPACE[0], noise=0.01)


def test_torch_tensors_are_arrays():
    kspace = Tensor(KSPACE.conj(), requires_grad=True).conj()
    scan = as_scan(kspace, Tensor(LINES.copy()).bfloat16(), Tensor(MAPS.conj()).conj())
    assert_holds(scan, KSPACE, LINES)
    np.testing.assert_allclose(scan.maps.squeeze(), MAPS, atol=1e-6)


@pytest.mark.parametrize(("mask", "copies"), [(None, 0), (LINES & (RADIUS < 20), 1)])
def test_a_stack_is_copied_only_if_it_must_change(mask, copies):
    kspace = np.tile(KSPACE, (24, 6, 1, 1))
    tracemalloc.start()
    as_scan(kspace, mask, axes="slice,coil,y,x")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (copies + 0.3) * kspace.nbytes
