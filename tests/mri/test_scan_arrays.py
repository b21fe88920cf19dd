from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxbcs.mri.intake.arrays import amended, as_scan
from tests.io.samples import fft, ifft, phantom, random

pytestmark = pytest.mark.filterwarnings("error")

FULL = np.ones((8, 10), bool)


def test_one_coil_needs_no_names_and_no_maps():
    scan = as_scan(fft(phantom(20, 24)))
    assert (scan.kspace.shape, scan.image_axes, scan.maps) == ((1, 1, 1, 1, 20, 24), ("y", "x"), None)
    np.testing.assert_allclose(scan.finish(ifft(scan.kspace[:, 0])), phantom(20, 24), atol=1e-6)


@given(st.permutations(range(6)))
def test_named_axes_may_come_in_any_order(order):
    names, kspace = np.array(["slice", "coil", "time", "z", "y", "x"]), random(2, 3, 4, 5, 6, 7)
    mask = np.broadcast_to(random(2, 1, 4, 5, 6, 7, seed=1).real > 0, kspace.shape)
    scan = as_scan(kspace.transpose(order), mask.transpose(order), axes=",".join(names[order]))
    np.testing.assert_array_equal(scan.kspace, kspace * mask)
    assert scan.image_axes == ("slice", "time", "z", "y", "x")


@pytest.mark.parametrize(
    ("shape", "spread"),
    [
        ((8, 10), np.s_[None, None]),
        ((3, 8, 10), np.s_[None]),
        ((2, 8, 10), np.s_[:, None]),
        ((2, 3, 8, 10), np.s_[:]),
        ((10,), np.s_[None, None, None]),
        ((8, 1), np.s_[None, None]),
    ],
)
def test_a_mask_is_one_for_all_or_one_per_slice_or_frame(shape, spread):
    mask = random(*shape).real > -0.3
    scan = as_scan(random(2, 4, 3, 8, 10), mask, axes="slice,coil,time,y,x")
    np.testing.assert_array_equal(scan.mask[:, :, 0], np.broadcast_to(mask[spread], (2, 3, 8, 10)))


def test_maps_take_sets_or_the_layout_of_kspace():
    kspace, maps = random(3, 8, 10), random(2, 3, 8, 10, seed=1)
    np.testing.assert_array_equal(as_scan(kspace, maps=maps).maps[0, :, :, 0], maps)
    coil_last = as_scan(kspace.transpose(1, 2, 0), maps=maps[0].transpose(1, 2, 0), axes="y,x,coil")
    np.testing.assert_array_equal(coil_last.maps[0, 0, :, 0], maps[0])
    per_slice = as_scan(random(2, 3, 8, 10), maps=maps, axes="slice,coil,y,x")
    np.testing.assert_array_equal(per_slice.maps[:, 0, :, 0], maps)


@pytest.mark.parametrize("garbage", [np.nan, np.inf, -0.0, 1e30])
def test_an_explicit_mask_wins_over_garbage(garbage):
    kspace, mask = fft(phantom()), random(32, 32).real > 0
    scan = as_scan(np.where(mask, kspace, garbage), mask)
    np.testing.assert_array_equal(scan.kspace.squeeze(), np.where(mask, kspace, 0))


def test_without_a_mask_any_coil_marks_a_sample_however_tiny():
    kspace = np.zeros((2, 8, 10), np.complex64)
    kspace[0, 1, 2], kspace[1, 4, 5], kspace[0, 0, 0] = 1e-30, 1e-30j, -0.0
    assert np.argwhere(as_scan(kspace).mask.squeeze()).tolist() == [[1, 2], [4, 5]]


def test_zeros_are_legal_with_a_mask_or_beside_other_slices():
    assert as_scan(np.zeros((32, 32)), np.ones((32, 32))).mask.all()
    assert as_scan(np.stack([random(8, 10), 0 * FULL]), axes="slice,y,x").mask.all()


@pytest.mark.parametrize(("given", "kept"), [("c16", "c16"), ("c8", "c8"), ("f8", "c8"), ("i2", "c8")])
def test_only_complex_doubles_stay_double(given, kept):
    assert as_scan(FULL.astype(given)).kspace.dtype == kept


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kspace": FULL * np.nan}, "kspace has NaN"),
        ({"kspace": FULL * np.nan, "mask": FULL}, "kspace has NaN"),
        ({"kspace": FULL * 0}, "mask is empty"),
        ({"kspace": np.array([["a"]])}, "kspace must be an array of numbers"),
        ({"kspace": np.zeros((0, 4))}, "kspace is empty"),
        ({"kspace": random(8, 10, 3)}, 'axes option, such as "y,x,coil"'),
        ({"kspace": random(1, 8, 10, 3)}, "axes option"),
        ({"mask": FULL.T}, r"mask has shape \(10, 8\), but kspace needs \(y=8, x=10\)"),
        ({"mask": ~FULL}, "mask is empty"),
        ({"mask": abs(random(8, 10))}, "mask must hold only 0 and 1"),
        ({"kspace": random(2, 8, 10), "mask": random(2, 8, 10).real > 0}, "mask differs between coils"),
        ({"kspace": random(2, 8, 10), "maps": random(3, 8, 10)}, "maps has shape"),
        ({"kspace": random(2, 8, 10), "maps": random(2, 8, 10) * np.nan}, "maps has NaN"),
        ({"kspace": random(2, 8, 10), "noise": random(3, 50)}, "noise has shape"),
        ({"axes": "y,column"}, "axes has the unknown name 'column'"),
        ({"axes": "y,y"}, "twice"),
        ({"axes": "coil,y,x"}, "axes has 3 names"),
        ({"axes": "coil,x"}, "both y and x"),
        ({"centre": "left"}, "centre must be"),
        ({"image_shape": (8, 8)}, "give the trajectory"),
        ({"trajectory": np.ones((8, 10, 4))}, "trajectory has shape"),
        ({"trajectory": np.ones((8, 9, 2))}, "trajectory has positions for"),
        ({"trajectory": np.full((8, 10, 2), 9), "image_shape": (8, 8)}, "beyond what image_shape"),
        ({"trajectory": np.ones((8, 10, 2)), "density": -np.ones((8, 10))}, "density must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        as_scan(**{"kspace": random(8, 10), **arguments})


def test_taken_slices_keep_their_axis_and_their_reference():
    images = random(2, 3, 8, 10)
    scan = as_scan(fft(images).reshape(6, 8, 10), axes="slice,y,x")
    scan = replace(scan, stack={"echo": 2, "slice": 3}, reference=images)
    assert (scan.image_axes, scan.image_shape) == (("echo", "slice", "y", "x"), images.shape)
    part = scan.take([4])
    assert part.image_axes == ("slice", "y", "x")
    np.testing.assert_array_equal(part.reference, images[1, 1:2])
    np.testing.assert_allclose(part.finish(ifft(part.kspace[:, 0])), part.reference, atol=1e-5)


def test_a_second_mask_keeps_only_what_both_have():
    first, second = random(2, 8, 10).real > -0.5
    scan = amended(as_scan(random(8, 10), first), second)
    np.testing.assert_array_equal(scan.kspace.squeeze() != 0, first & second)
    np.testing.assert_array_equal(scan.mask.squeeze(), first & second)


def spokes(count=12, length=32):
    return np.exp(1j * np.pi * np.arange(count) / count)[:, None] * (np.arange(length) - length // 2)


@pytest.mark.parametrize("unit", [1, 1 / 32, 2 * np.pi / 32])
@pytest.mark.parametrize("coil_axis", [0, -1])
def test_trajectories_are_brought_to_cycles_per_field_of_view(unit, coil_axis):
    kspace = random(3, 12, 32)
    scan = as_scan(np.moveaxis(kspace, 0, coil_axis), trajectory=spokes() * unit, image_shape=(32, 32))
    np.testing.assert_allclose(scan.trajectory[0] @ [1j, 1], spokes().ravel(), atol=1e-4)
    np.testing.assert_array_equal(scan.kspace[0, :, 0], kspace.reshape(3, -1))
    assert bool(scan.notes) == (unit != 1)


def test_the_image_shape_follows_from_the_trajectory():
    assert as_scan(random(12, 32), trajectory=spokes()).grid == (1, 32, 32)
    assert as_scan(random(12, 32), trajectory=spokes() / 32).grid == (1, 32, 32)
    radius = np.linspace(0, 0.5, 200)[:, None]  # 16 arms of 3 turns: 96 rings across k-space
    spiral = radius * np.exp(2j * np.pi * (6 * radius + np.arange(16) / 16))
    assert as_scan(random(200, 16), trajectory=spiral).grid[1] == pytest.approx(96, rel=0.05)
