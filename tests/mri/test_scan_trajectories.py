"""Trajectories in people's units and layouts, against samples from the exact sum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.intake.spokes import readout_length
from jaxbcs.mri.intake.trajectories import on_grid
from tests.io.samples import random
from tests.mri.coil_phantom import phantom

pytestmark = pytest.mark.filterwarnings("error")

IMAGE, MAPS, _ = phantom((32, 32), coils=3)
GOLDEN = np.pi * (5**0.5 - 1) / 2
UNITS = [1, 1 / 32, 1 / 16, np.pi / 16]


def radial(count=20, turn=GOLDEN, radii=None, size=32):
    """(spoke, sample, 2), twice oversampled."""
    radii = np.arange(-size, size) / 2 if radii is None else radii
    angles = turn * np.arange(count)
    return np.stack([np.outer(np.sin(angles), radii), np.outer(np.cos(angles), radii)], axis=-1)


def spiral(arms=6, length=150):
    radius = np.linspace(0, 1, length)
    k = 16 * radius * np.exp(2j * np.pi * (3 * radius + np.arange(arms)[:, None] / arms))
    return np.stack([k.imag, k.real], axis=-1)


def stacked(plane, heights):
    z = np.reshape(heights, (-1, 1, 1))
    return np.stack(np.broadcast_arrays(z, plane[..., 0], plane[..., 1]), axis=-1)


def sampled(positions, images=MAPS * IMAGE, noise=0.0):
    y, x = (np.exp(-2j * np.pi * positions[..., axis, None] * (np.arange(32) - 16) / 32) for axis in (0, 1))
    exact = np.einsum("...y,cyx,...x->c...", y, images, x, optimize=True) / 32
    return exact + noise * random(*exact.shape)


@pytest.mark.parametrize("positions", [radial(), spiral(), radial(radii=np.arange(-8, 32) / 2)])
@pytest.mark.parametrize("unit", UNITS)
def test_every_usual_unit_gives_the_same_positions(positions, unit):
    np.testing.assert_allclose(on_grid(positions * unit, (32, 32))[0], positions, atol=1e-9)


@pytest.mark.parametrize("unit", [*UNITS, 1 / 0.2, 2 * np.pi / 0.2])
def test_a_field_of_view_adds_physical_units(unit):
    np.testing.assert_allclose(on_grid(radial() * unit, (32, 32), (0.2, 0.2))[0], radial(), atol=1e-9)


@pytest.mark.parametrize(("view", "shape"), [(0.22, (256, 256)), (22, (256, 256)), (0.22, None)])
def test_a_physical_unit_without_a_field_of_view_is_a_guess_that_is_said(view, shape):
    positions = radial(radii=np.arange(-128.0, 128))
    with pytest.warns(UserWarning, match="scaled to end at the edge"):
        np.testing.assert_allclose(on_grid(positions / view, shape)[0], positions, atol=1e-9)


def test_a_normalised_trajectory_that_stops_short_is_said():
    with pytest.warns(UserWarning, match="fills only 64%"):
        on_grid(radial() / 50, (32, 32))


@pytest.mark.parametrize("unit", [1, 1 / 128, 1 / 64, np.pi / 64])
@pytest.mark.parametrize("flat", [False, True])
def test_the_size_follows_from_the_spacing_in_any_unit(unit, flat):
    positions = radial(300, np.pi / 300, np.arange(-64.0, 64))
    found, shape, _ = on_grid(positions.reshape(-1, 2) * unit if flat else positions * unit, None)
    assert shape == (128, 128)
    np.testing.assert_allclose(found.reshape(positions.shape), positions, atol=1e-6)


def test_a_trajectory_of_low_resolution_is_not_stretched():
    np.testing.assert_array_equal(on_grid(radial(), (96, 96))[0], radial())


@settings(max_examples=100)
@given(st.sampled_from(UNITS), st.integers(0, 6), st.integers(2, 9), st.booleans(), st.booleans())
def test_a_stack_may_have_its_own_unit_along_z(unit, z_unit, depth, sized, z_last):
    heights = np.arange(depth) - depth // 2
    scaled = [heights * factor for factor in (1, 1 / depth, 2 / depth, 2 * np.pi / depth, 1 / 0.05)]
    stated = [*scaled, np.arange(depth), np.arange(depth) + 1]
    plane, order = radial(radii=np.arange(-16.0, 16)), slice(None, None, -1 if z_last else 1)
    found, shape, _ = on_grid(
        stacked(plane * unit, stated[z_unit])[..., order], (depth, 32, 32)[order] if sized else None
    )
    assert shape == (depth, 32, 32)[order]
    np.testing.assert_allclose(found[..., order], stacked(plane, heights), atol=1e-6)
    np.testing.assert_array_equal(found[..., order][:, 0, 0, 0], heights)


@pytest.mark.parametrize("coil_last", [False, True])
def test_the_maps_tell_the_size(coil_last):
    maps = random(40, 48, 3) if coil_last else random(3, 40, 48)
    assert as_scan(sampled(radial()), maps=maps, trajectory=radial()).grid == (1, 40, 48)


@pytest.mark.parametrize(
    "positions",
    [
        radial(),
        radial(2),
        radial(50, np.pi / 50),
        radial(31, np.pi + np.pi / 31),  # back and forth
        radial(radii=np.arange(33) / 2),
        spiral(),
        spiral(2, 600),
        stacked(radial(5), np.arange(-2, 2)),
    ],
)
def test_readouts_are_found_in_a_flat_trajectory(positions):
    assert readout_length(positions.reshape(-1, positions.shape[-1])) == positions.shape[-2]


@pytest.mark.parametrize("positions", [spiral(1, 2400)[0], np.random.default_rng(0).normal(size=(2400, 2))])
def test_one_path_or_scattered_points_have_no_readouts(positions):
    assert readout_length(positions) is None


@pytest.mark.parametrize("positions", [radial(), radial(120, np.pi / 120), spiral()])
@settings(max_examples=6)
@given(order=st.permutations(range(3)), coordinates_first=st.booleans())
def test_each_readout_comes_in_a_row_whatever_the_layout(positions, order, coordinates_first):
    kspace, weights = sampled(positions), np.linalg.norm(positions, axis=-1)
    turned = order.index(1) > order.index(2)
    stated = positions.swapaxes(0, 1) if turned else positions
    scan = as_scan(
        kspace.transpose(order),
        trajectory=np.moveaxis(stated, -1, 0) if coordinates_first else stated,
        density=weights.T if turned else weights,
        image_shape=(32, 32),
    )
    assert scan.readout == positions.shape[1]
    np.testing.assert_array_equal(scan.kspace[0, :, 0], kspace.reshape(3, -1))
    np.testing.assert_array_equal(scan.trajectory[0], positions.reshape(-1, 2))
    np.testing.assert_array_equal(scan.density[0], weights.ravel())


def test_spokes_that_are_masked_or_zero_are_not_measured():
    kept = np.arange(20) % 4 > 0
    for arrays in ((sampled(radial()), kept), (sampled(radial()) * kept[:, None],)):
        np.testing.assert_array_equal(as_scan(*arrays, trajectory=radial()).mask[0, 0], kept.repeat(64))


@pytest.mark.parametrize("matlab", [False, True])
def test_frames_may_have_spokes_of_their_own(matlab):
    positions = radial(40).reshape(4, 10, 64, 2)
    kspace, stated = sampled(positions), positions @ [1j, 1]
    scan = as_scan(kspace.T if matlab else kspace, trajectory=stated.T if matlab else stated)
    assert scan.image_shape == (4, 32, 32)
    np.testing.assert_array_equal(scan.kspace[0], kspace.reshape(3, 4, -1))
    np.testing.assert_array_equal(scan.trajectory, positions.reshape(4, -1, 2))


def test_echoes_cannot_have_spokes_of_their_own():
    positions = radial(40).reshape(4, 10, 64, 2)
    with pytest.raises(ValueError, match="differs along the echo axis"):
        as_scan(sampled(positions), trajectory=positions, axes="coil,echo,sample,sample")


@pytest.mark.parametrize("plane", [radial(), spiral()])
@pytest.mark.parametrize("layout", ["named", "guessed", "matlab", "corner", "3-D"])
def test_a_stack_gets_whole_numbers_for_kz(plane, layout):
    heights = np.arange(-3, 3)
    kspace = sampled(plane)[:, None] * np.exp(-abs(heights))[:, None, None]
    positions, options = stacked(plane, heights), {"axes": "coil,z,sample,sample", "trajectory": plane}
    if layout == "corner":
        kspace, positions = np.fft.ifftshift(kspace, 1), np.fft.ifftshift(positions, 0)
        with pytest.warns(UserWarning, match="corner along z"):
            scan = as_scan(kspace, **options)
    elif layout == "matlab":
        scan = as_scan(kspace.T, trajectory=(plane @ [1j, 1]).T / 32, image_shape=(32, 32))
    else:
        others = {"guessed": {"trajectory": plane}, "3-D": {"trajectory": positions}}
        scan = as_scan(kspace, **others.get(layout, options))
    assert (scan.grid, scan.readout) == ((6, 32, 32), plane.shape[1])
    ours, theirs = (np.argsort(each[..., 0].ravel(), kind="stable") for each in (scan.trajectory, positions))
    np.testing.assert_array_equal(scan.kspace[0, :, 0][:, ours], kspace.reshape(3, -1)[:, theirs])
    np.testing.assert_allclose(scan.trajectory[0, ours], positions.reshape(-1, 3)[theirs], atol=1e-9)


def test_a_golden_angle_scan_is_binned_into_frames():
    kspace = sampled(radial(29))
    scan = as_scan(kspace.reshape(3, -1), trajectory=radial(29).reshape(-1, 2), spokes_per_frame=8)
    assert (scan.image_shape, scan.readout) == ((3, 32, 32), 64)
    np.testing.assert_array_equal(scan.kspace[0], kspace[:, :24].reshape(3, 3, -1))
    np.testing.assert_array_equal(scan.trajectory, radial(24).reshape(3, -1, 2))


def test_each_frame_of_a_binned_stack_has_every_plane():
    kspace = random(4, 16, 64)
    scan = as_scan(kspace, trajectory=radial(16), axes="z,sample,sample", spokes_per_frame=8)
    np.testing.assert_array_equal(scan.kspace[0, 0, 1], kspace[:, 8:].ravel())
    expected = stacked(radial(16)[8:], np.arange(-2, 2)).reshape(-1, 3)
    np.testing.assert_allclose(scan.trajectory[1], expected, atol=1e-5)


def test_binning_says_what_it_cannot_do():
    with pytest.warns(UserWarning, match="only a wedge"):
        as_scan(random(20, 64), trajectory=radial(20, np.pi / 20), spokes_per_frame=5)
    for count, message in ((0, "positive whole number"), (21, "has 20 spokes")):
        with pytest.raises(ValueError, match=message):
            as_scan(random(20, 64), trajectory=radial(), spokes_per_frame=count)
    with pytest.raises(ValueError, match="no trajectory"):
        as_scan(random(20, 64), spokes_per_frame=5)


@pytest.mark.parametrize("turn", [GOLDEN, np.pi / 30, 2 * np.pi / 31])
@pytest.mark.parametrize("coils", [1, 3])
@pytest.mark.parametrize("delay", [[[0.5, 0], [0, 0.5]], [[-0.3, 0.1], [0.1, 0.8]], [[-2.2, 0], [0, -1.7]]])
def test_a_gradient_delay_is_found_and_corrected(turn, coils, delay):
    stated = radial(30, turn)
    true = stated + ((stated[:, 1] - stated[:, 0]) @ delay)[:, None]
    scan = as_scan(sampled(true, noise=0.01)[:coils], trajectory=stated, image_shape=(32, 32))
    np.testing.assert_allclose(scan.trajectory[0], true.reshape(-1, 2), atol=0.02)
    assert "gradient delay" in scan.notes[-1]


def test_the_delay_of_a_stack_moves_its_spokes_within_their_planes():
    true = radial(radii=np.arange(-32, 32) / 2 + 0.3)
    kspace = sampled(true)[:, None] * np.array([0.1, 0.3, 1, 0.3])[:, None, None]
    scan = as_scan(kspace, trajectory=radial(), axes="coil,z,sample,sample")
    np.testing.assert_allclose(scan.trajectory[0], stacked(true, np.arange(-2, 2)).reshape(-1, 3), atol=0.02)


@pytest.mark.parametrize("noise", [0, 0.01, 1])
@pytest.mark.parametrize("images", [MAPS * IMAGE, IMAGE[None], 1.0 * (IMAGE[None] > 0), random(1, 32, 32)])
@pytest.mark.parametrize("radii", [np.arange(-32, 32) / 2, np.arange(-16, 16) + 0.5, np.arange(-16.0, 16)])
@pytest.mark.parametrize("turn", [GOLDEN, np.pi / 20])
def test_an_exact_trajectory_is_left_alone(noise, images, radii, turn):
    positions = radial(turn=turn, radii=radii)
    scan = as_scan(sampled(positions, images, noise), trajectory=positions, image_shape=(32, 32))
    np.testing.assert_array_equal(scan.trajectory[0], positions.reshape(-1, 2))


@pytest.mark.parametrize("positions", [radial(), spiral()])
def test_a_spike_on_a_readout_is_left_out(positions):
    kspace = sampled(positions, noise=0.01)
    kspace[0, 3, -9] += abs(kspace).max() / 2
    with pytest.warns(UserWarning, match="spikes"):
        scan = as_scan(kspace, trajectory=positions)
    assert np.flatnonzero(~scan.mask).tolist() == [4 * scan.readout - 9]
