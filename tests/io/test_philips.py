import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxbcs import io
from tests.io.samples import coil_images, fft, ifft, phantom, random
from tests.io.vendors import write_philips

pytestmark = pytest.mark.filterwarnings("error")

SETTINGS = {"kx_range": ["-12 11"], "ky_range": ["-4 3"], "kx_oversample_factor": [2]}
SETTINGS |= {"X-resolution": [12], "Y-resolution": [8], "X_range": ["-6 5"], "Y_range": ["-4 3"]}


def rows(kspace, first=-4, **attributes):
    return [("STD", kspace[..., y, :], {"ky": first + y, **attributes}) for y in range(kspace.shape[-2])]


@given(x=st.integers(-20, 20), y=st.integers(-8, 8), senses=st.tuples(*[st.sampled_from([1, -1])] * 2))
def test_the_ranges_pick_the_image_with_wrap_around_and_in_either_direction(tmp_path, x, y, senses):
    images = random(2, 2, 8, 24)
    ys, xs = y + senses[0] * np.arange(8), x + senses[1] * np.arange(12)
    ranges = {"X_range": ["-6 5", f"{xs[0]} {xs[-1]}"], "Y_range": ["-4 3", f"{ys[0]} {ys[-1]}"]}
    vectors = rows(fft(images[0])) + rows(fft(images[1]), echo=1)
    scan = io.read(write_philips(tmp_path / "a.list", vectors, **SETTINGS | ranges))
    expected = [images[0, :, :, 6:18], images[1][:, (ys + 4) % 8][:, :, (xs + 12) % 24]]
    np.testing.assert_allclose(coil_images(scan).swapaxes(0, 1), expected, atol=1e-4)


def test_averages_noise_and_rejected_vectors(tmp_path):
    first, second, noise = random(2, 8, 24), random(2, 8, 24, seed=1), random(2, 100)
    vectors = [("NOI", noise, {"ky": 5}), ("REJ", first[:, 0], {}), *rows(first), *rows(second, aver=1)]
    scan = io.read(write_philips(tmp_path / "a.list", vectors, **SETTINGS).with_suffix(".data"))
    np.testing.assert_allclose(coil_images(scan), ifft(first + second)[..., 6:18] / 2, atol=1e-5)
    np.testing.assert_array_equal(scan.noise, noise)
    assert scan.geometry is None


def test_a_volume_with_a_partial_echo_and_every_counter(tmp_path):
    kspace = random(4, 8, 24)
    others = [
        {"mix": mix, "dyn": dyn, "loca": loca, "card": card}
        for mix, dyn, loca, card in np.ndindex(2, 3, 2, 2)
    ]
    vectors = [row for other in others for z in range(4) for row in rows(kspace[z, :, 8:], kz=z - 2, **other)]
    volume = {"kx_range": ["-4 11"], "kz_range": ["-2 1"], "Z-resolution": [4], "Z_range": ["-2 1"]}
    scan = io.read(write_philips(tmp_path / "a.list", vectors, **SETTINGS | volume))
    assert scan.image_axes == ("set", "repetition", "slice", "time", "z", "y", "x")
    assert scan.image_shape == (2, 3, 2, 2, 4, 8, 12)
    np.testing.assert_allclose(scan.kspace[-1, 0, 1], kspace * (np.arange(24) >= 8), atol=1e-6)


def test_sense_lines_are_spread_over_the_full_field_of_view(tmp_path):
    kspace = fft(phantom(16, 24))
    sense = {"Y-direction SENSE factor": [2], "Y-resolution": [16], "Y_range": ["-8 7"]}
    with pytest.warns(UserWarning, match="SENSE.*give maps"):
        scan = io.read(write_philips(tmp_path / "a.list", rows(kspace[::2]), **SETTINGS | sense))
    np.testing.assert_allclose(
        coil_images(scan)[0], ifft(kspace * (np.arange(16) % 2 == 0)[:, None])[:, 6:18], atol=1e-5
    )


@pytest.mark.parametrize(
    ("attributes", "settings", "message"),
    [
        ({"grad": 1}, {}, "EPI.*philips_to_ismrmrd"),
        ({}, {"Y-direction SENSE factor": [1.7]}, "SENSE factor along Y is 1.7"),
        ({}, {"kx_range": []}, "does not give kx_range"),
        ({"offset": 8000}, {}, "truncated"),
        ({"size": 13}, {}, "whole samples"),
        ({"dyn": "x"}, {}, "line 9 of a.list is damaged"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, attributes, settings, message):
    with pytest.raises(ValueError, match=message):
        io.read(write_philips(tmp_path / "a.list", rows(random(8, 24), **attributes), **SETTINGS | settings))


@pytest.mark.parametrize(("kept", "lost"), [("a.list", "a.data"), ("a.data", "a.list")])
def test_half_a_pair_asks_for_the_other(tmp_path, kept, lost):
    write_philips(tmp_path / "a.list", rows(random(8, 24)), **SETTINGS)
    (tmp_path / lost).unlink()
    with pytest.raises(ValueError, match=lost[1:]):
        io.read(tmp_path / kept)


def test_the_real_abdomen(data):
    scan = io.read(data / "philips/raw_000.list")
    assert (scan.image_axes, scan.image_shape, scan.noise.shape) == (
        ("echo", "y", "x"),
        (2, 232, 320),
        (4, 19928),
    )
    stored = np.fromfile(data / "philips/raw_000.data", "<c8", 137 * 8 * 376, offset=637696).reshape(
        137, 2, 4, 376
    )
    padded = np.pad(stored[::-1].transpose(2, 1, 0, 3), ((0, 0), (0, 0), (48, 47), (132, 132)))
    ours, theirs = (np.linalg.norm(each, axis=0) for each in (coil_images(scan), ifft(padded)[..., 160:480]))
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.995


def test_frames_have_their_time_since_the_heartbeat(tmp_path):
    vectors = [row for card in range(3) for row in rows(random(8, 24), card=card, rtop=40 * card)]
    assert io.read(write_philips(tmp_path / "a.list", vectors, **SETTINGS)).times == {"time": (0, 0.04, 0.08)}
