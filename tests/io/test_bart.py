import numpy as np
import pytest

from jaxbcs import io
from jaxbcs.mri.intake.arrays import as_scan
from tests.io.samples import coil_images, peer, random


def write_pair(base, array, header=None):
    array.astype("<c8").T.tofile(f"{base}.cfl")
    text = f"# Dimensions\n{' '.join(map(str, array.shape))}\n".encode()
    base.with_suffix(".hdr").write_bytes(header or text)
    return base


@pytest.mark.parametrize("shape", [(1, 8, 10, 3), (8, 10, 1, 3), (8, 1, 10, 3)])
@pytest.mark.parametrize("suffix", ["", ".cfl", ".hdr"])
def test_coils_are_dimension_3_and_the_image_returns_to_its_dimensions(tmp_path, shape, suffix):
    kspace = random(8, 10, 3)
    scan = io.read(f"{write_pair(tmp_path / 'k', kspace.reshape(shape))}{suffix}")
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace.transpose(2, 0, 1))
    io.write(tmp_path / "out.cfl", kspace[..., 0], scan)
    assert (tmp_path / "out.hdr").read_text().split()[2:5] == list(map(str, shape[:3]))


def test_slices_echoes_and_frames_stay_apart(tmp_path):
    kspace = random(8, 10, 1, 1, 1, 2, 1, 1, 1, 1, 3, 1, 1, 4)
    scan = io.read(write_pair(tmp_path / "k", kspace))
    assert (scan.image_axes, scan.image_shape) == (("echo", "slice", "time", "y", "x"), (2, 4, 3, 8, 10))
    io.write(tmp_path / "out.cfl", scan.finish(scan.kspace[:, 0]), scan)
    assert (tmp_path / "out.cfl").read_bytes() == (tmp_path / "k.cfl").read_bytes()


def test_a_mask_and_two_sets_of_maps_are_read_in_barts_layout(tmp_path):
    mask, maps = random(8, 1).real > 0, random(8, 8, 1, 3, 2)
    kspace = write_pair(tmp_path / "k", random(8, 8, 1, 3))
    scan = io.read(kspace, write_pair(tmp_path / "mask", mask), write_pair(tmp_path / "maps", maps))
    np.testing.assert_array_equal(scan.mask.squeeze(), np.tile(mask, 8))
    np.testing.assert_array_equal(scan.maps.squeeze(), maps.squeeze().transpose(3, 2, 0, 1))


@pytest.mark.parametrize(
    "header",
    [
        b"# Command\nphantom -x 64 k\n# Dimensions\n8 10 1 1\n# Creator\nBART 0.8\n",
        b"\xef\xbb\xbf# Dimensions\r\n8\t10 \r\n\r\n",
        "# Dimensions\n8 10".encode("utf-16"),
        b"# Dimensions\n8 10" + b" 1" * 30,
    ],
)
def test_headers_are_read_by_keyword(tmp_path, header):
    scan = io.read(write_pair(tmp_path / "k", random(8, 10), header))
    np.testing.assert_array_equal(scan.kspace.squeeze(), random(8, 10))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (b"8 10\n", "# Dimensions"),
        (b"# Dimensions\n8 -10\n", "positive"),
        (b"# Dimensions\n8 11\n", "truncated"),
        (b"# Dimensions\n8 9\n", "more than the"),
        (b"# Dimensions\n99999 99999 99999\n", "more than the file can hold"),
        (b"# Dimensions\n8 10\n# Data\nelsewhere\n", "another data file"),
        (b"# Dimensions\n8 5 1 1 1 1 2\n", "dimension 6"),
    ],
)
def test_a_bad_header_is_refused(tmp_path, header, message):
    with pytest.raises(ValueError, match=message):
        io.read(write_pair(tmp_path / "k", random(8, 10), header))


def test_bart_and_we_read_each_other(tmp_path):
    peer("bart", "phantom", "-x", 32, "-k", "-s", 2, "square", cwd=tmp_path)
    peer("bart", "resize", "-c", 1, 27, "square", "k", cwd=tmp_path)
    peer("bart", "fft", "-i", "-u", 3, "k", "coils", cwd=tmp_path)
    peer("bart", "slice", 3, 1, "coils", "theirs", cwd=tmp_path)
    scan = io.read(tmp_path / "k")
    io.write(tmp_path / "ours.cfl", coil_images(scan)[1], scan)
    assert float(peer("bart", "nrmse", "theirs", "ours", cwd=tmp_path)) < 1e-5


def test_barts_radial_samples_lie_where_we_read_them(tmp_path):
    peer("bart", "traj", "-r", "-x", 32, "-y", 9, "traj", cwd=tmp_path)
    peer("bart", "phantom", "-x", 32, "image", cwd=tmp_path)
    peer("bart", "nufft", "-s", "traj", "image", "k", cwd=tmp_path)
    scan, image = io.read(tmp_path / "k", trajectory=tmp_path / "traj"), io.read_image(tmp_path / "image")
    assert scan.grid == (1, 32, 32)
    pixels = (np.indices((32, 32)).reshape(2, -1) - 16) / 32
    direct = np.exp(-2j * np.pi * scan.trajectory[0] @ pixels) @ image.ravel()
    assert np.linalg.norm(scan.kspace.ravel() - direct) < 0.01 * np.linalg.norm(direct)


def test_spokes_without_their_trajectory_are_said(tmp_path):
    peer("bart", "traj", "-r", "-x", 64, "-y", 40, "traj", cwd=tmp_path)
    peer("bart", "phantom", "-k", "-t", "traj", "k", cwd=tmp_path)
    with pytest.warns(UserWarning, match="give the trajectory"):
        io.read(tmp_path / "k")


def spokes(count=10):
    """BART's (3, sample, spoke)."""
    k = np.arange(-8.0, 8)[:, None] * np.exp(2j * np.arange(count))
    return np.stack([k.real, k.imag, 0 * k.real])


@pytest.mark.parametrize("shape", [(1, 16, 10, 3), (16, 10, 1, 3), (16, 1, 10, 3), (1, 160, 1, 3)])
def test_the_readout_may_be_dimension_0_and_the_maps_tell_the_size(tmp_path, shape):
    kspace, weights = random(16, 10, 3), abs(random(1, 16, 10))
    scan = io.read(
        write_pair(tmp_path / "k", kspace.reshape(shape, order="F")),
        maps=write_pair(tmp_path / "maps", random(24, 20, 1, 3)),
        trajectory=write_pair(tmp_path / "t", spokes()),
        density=write_pair(tmp_path / "w", weights),
    )
    assert (scan.image_shape, scan.readout) == ((24, 20), 16)
    np.testing.assert_array_equal(scan.kspace[0, :, 0], kspace.T.reshape(3, -1))
    np.testing.assert_array_equal(scan.density[0], weights.T.ravel())
    np.testing.assert_allclose(scan.trajectory[0], spokes()[:2].T.reshape(-1, 2), atol=1e-6)


@pytest.mark.parametrize("binned", [False, True])
def test_frames_have_their_own_spokes_in_dimension_10_or_by_binning(tmp_path, binned):
    kspace, positions = random(1, 16, 20), spokes(20)
    shape = (-1, 16, 20) if binned else (-1, 16, 10, *[1] * 7, 2)
    scan = io.read(
        write_pair(tmp_path / "k", kspace.reshape(shape, order="F")),
        trajectory=write_pair(tmp_path / "t", positions.reshape(shape, order="F")),
        spokes_per_frame=10 if binned else None,
    )
    np.testing.assert_array_equal(scan.kspace[0, 0], kspace.T.reshape(2, -1))
    np.testing.assert_allclose(scan.trajectory, positions[:2].T.reshape(2, -1, 2), atol=1e-6)


@pytest.mark.parametrize("layout", ["readout first", "slices", "slices with kz", "spokes with kz"])
def test_a_stack_of_stars_returns_to_barts_dimensions(tmp_path, layout):
    heights, positions = np.arange(-3, 3), spokes()
    kspace = random(16, 10, 6) * np.exp(-abs(heights), dtype="f4")
    whole = positions[..., None] + np.array([0, 0, 1]).reshape(3, 1, 1, 1) * heights
    shape = (-1, 16, 60) if layout == "spokes with kz" else (-1, 16, 10, *[1] * 10, 6)
    scan = io.read(
        write_pair(tmp_path / "k", kspace if layout == "readout first" else kspace.reshape(shape, order="F")),
        maps=write_pair(tmp_path / "maps", maps := random(16, 18, 6, seed=1)),
        trajectory=write_pair(
            tmp_path / "t", whole.reshape(shape, order="F") if "kz" in layout else positions
        ),
    )
    np.testing.assert_array_equal(scan.kspace.ravel(), kspace.T.ravel())
    barts_order = np.argsort(scan.source_dimensions or range(3))
    np.testing.assert_allclose(scan.trajectory[0][:, barts_order], whole.T.reshape(-1, 3), atol=1e-6)
    io.write(tmp_path / "out.cfl", scan.maps[0, 0, 0], scan)
    assert (tmp_path / "out.cfl").read_bytes() == maps.T.tobytes()


def test_slices_of_spokes_stay_slices(tmp_path):
    kspace = write_pair(tmp_path / "k", random(1, 16, 10, *[1] * 10, 6))
    assert io.read(kspace, trajectory=write_pair(tmp_path / "t", spokes())).image_shape == (6, 16, 16)


def test_a_volume_has_its_readout_in_dimension_0(tmp_path):
    io.write(tmp_path / "a.cfl", as_scan(random(6, 8, 10), axes="z,y,x"))
    assert io.read(tmp_path / "a.cfl", domain="kspace").readout_axis == -3
