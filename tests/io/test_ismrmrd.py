import h5py
import numpy as np
import pytest

from jaxbcs import io
from tests.io.samples import coil_images, fft, header, peer, phantom, random, readout, readouts, write_ismrmrd

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    return lambda xml, records, **options: io.read(
        write_ismrmrd(tmp_path / "scan.mrd", xml, records), **options
    )


def test_readout_oversampling_is_cropped_in_the_image(read):
    image = phantom(32, 64)
    scan = read(header((64, 32, 1), (32, 32, 1)), readouts(fft(image)))
    assert scan.grid == (1, 32, 32)
    np.testing.assert_allclose(coil_images(scan)[0], image[:, 16:48], atol=1e-5)


def test_a_larger_recon_matrix_interpolates(read):
    def wave(size):
        waves = np.exp(2j * np.pi * np.outer(np.arange(size) - size // 2, np.arange(-10, 10)) / size)
        return waves @ random(20, 20) @ waves.T / 20

    scan = read(header((20, 20, 1), (32, 32, 1), (200, 200, 5), (200, 200, 5)), readouts(fft(wave(20))))
    np.testing.assert_allclose(coil_images(scan)[0], wave(32), atol=1e-4)
    assert scan.geometry.spacing == (5, 6.25, 6.25)


def test_equal_matrices_may_still_be_oversampled(read):
    image = phantom()
    scan = read(header((32, 32, 1), (32, 32, 1), (400, 200, 5), (200, 200, 5)), readouts(fft(image)))
    np.testing.assert_allclose(coil_images(scan)[0][:, ::2], image[:, 8:24], atol=1e-5)


def test_partial_echo_and_partial_fourier_are_placed_by_their_centres(read):
    kspace = fft(phantom(32, 64))
    scan = read(header((64, 32, 1), lines=(23, 8)), readouts(kspace[8:, 16:], center_sample=16))
    measured = np.zeros((32, 64), bool)
    measured[8:, 16:] = True
    np.testing.assert_array_equal(scan.mask.squeeze(), measured)
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace * measured)


def test_a_wrong_centre_in_the_header_is_said(read):
    with pytest.warns(UserWarning, match="far from its stated centre"):
        read(header((64, 32, 1)), readouts(fft(phantom(32, 64))[:, 16:], center_sample=32))


def test_discarded_samples_are_counted_then_dropped(read):
    kspace = random(8, 12)
    padded = np.pad(kspace, ((0, 0), (3, 1)), constant_values=99)
    scan = read(header((12, 8, 1)), readouts(padded, center_sample=9, discard_pre=3, discard_post=1))
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace)


def test_a_reversed_echo_is_flipped_after_its_discarded_samples_are_counted(read):
    kspace = random(2, 8, 12)
    backward = np.pad(kspace[1, :, ::-1], ((0, 0), (3, 1)), constant_values=99)
    second = readouts(backward, flags=[22], contrast=1, center_sample=9, discard_pre=3, discard_post=1)
    scan = read(header((12, 8, 1)), readouts(kspace[0]) + second)
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace)
    assert "bipolar" in scan.notes[0]


def test_noise_is_kept_apart_and_scaled_to_the_bandwidth(read):
    kspace, noise = random(2, 8, 12), random(2, 50, seed=1)
    bandwidth = "<relativeReceiverNoiseBandwidth>0.5</relativeReceiverNoiseBandwidth>"
    xml = header(
        (12, 8, 1), extra=f"<acquisitionSystemInformation>{bandwidth}</acquisitionSystemInformation>"
    )
    scan = read(xml, [readout(noise, flags=[19], sample_time_us=10), *readouts(kspace, sample_time_us=5)[1:]])
    assert not scan.mask[..., 0, :].any()
    np.testing.assert_allclose(scan.noise, 2 * noise)


@pytest.mark.parametrize("flag", [23, 24, 26, 27, 28, 29, 30, 31])
def test_auxiliary_readouts_are_skipped(read, flag):
    kspace = random(8, 12)
    scan = read(header((12, 8, 1)), [*readouts(kspace), readout(random(12), 3, flags=[flag])])
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace)


def test_calibration_lines_feed_the_maps_and_only_shared_ones_the_image(read):
    kspace = random(2, 12, 12)
    flags = {0: [], 2: [], 4: [21], 5: [20], 6: [20, 21], 7: [20], 8: [], 9: [20], 10: []}
    scan = read(header((12, 12, 1)), [readout(kspace[:, line], line, flags[line]) for line in flags])
    assert np.flatnonzero(scan.mask[0, 0, 0, :, 0]).tolist() == [0, 2, 4, 6, 8, 10]
    np.testing.assert_array_equal(scan.calibration[0, :, 0, 4:10], kspace[:, 4:10])
    assert np.count_nonzero(scan.calibration) == kspace[:, 4:10].size


@pytest.mark.parametrize(
    ("counter", "axis"), [("repetition",) * 2, ("contrast", "echo"), ("set",) * 2, ("phase", "time")]
)
def test_averages_are_divided_per_line_and_other_counters_stay_apart(read, counter, axis):
    first, second = random(2, 2, 8, 12)
    records = []
    for index in range(2):
        records += readouts(first[index], **{counter: index})
        records += readouts(second[index], average=1, **{counter: index})[:3]
    scan = read(header((12, 8, 1)), records)
    first[:, :3] = (first + second)[:, :3] / 2
    np.testing.assert_allclose(scan.kspace.squeeze(), first)
    assert scan.image_axes == (axis, "y", "x")


def test_interleaved_slices_are_sorted_in_space(read):
    kspace, records = random(3, 8, 12), []
    directions = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    for counter, place in enumerate([0, 2, 1]):
        records += readouts(kspace[place], slice=counter, position=(0, 0, 6 * place), **directions)
    scan = read(header((12, 8, 1)), records)
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace)
    assert scan.geometry.centres[:, 2].tolist() == [0, 6, 12]


def test_a_volume_is_cropped_along_its_partitions_too(read):
    image = random(6, 8, 12)
    kspace = fft(image, (0, 1, 2))
    records = [record for z in range(6) for record in readouts(kspace[z], kspace_encode_step_2=z)]
    scan = read(header((12, 8, 6), (12, 8, 4)), records)
    np.testing.assert_allclose(coil_images(scan)[0], image[1:5], atol=1e-5)


def test_a_trajectory_and_its_weights_are_read(read):
    samples, path = random(2, 5, 16), np.random.default_rng(0).uniform(0, 0.5, (5, 16, 3))
    records = [readout(samples[:, spoke], spoke, traj=path[spoke]) for spoke in range(5)]
    scan = read(header((24, 20, 1), trajectory="spiral"), records)
    np.testing.assert_array_equal(scan.kspace.squeeze(), samples.reshape(2, -1))
    np.testing.assert_allclose(scan.trajectory[0], path.reshape(-1, 3)[:, 1::-1] * (20, 24), rtol=1e-6)
    np.testing.assert_allclose(scan.density[0], path[..., 2].ravel(), rtol=1e-6)


@pytest.mark.parametrize("width", [32, 64])
def test_a_mask_may_cover_the_oversampled_grid_or_the_cropped_one(read, width):
    mask = random(32, width).real > 0
    scan = read(header((64, 32, 1), (32, 32, 1)), readouts(fft(phantom(32, 64))), mask=mask)
    np.testing.assert_array_equal(scan.mask.squeeze(), mask)
    assert scan.image_shape == (32, 32)


def test_the_last_group_is_read_unless_another_is_named(tmp_path):
    path, kspace = tmp_path / "two.h5", random(2, 8, 12)
    for name, values in zip("ab", kspace, strict=True):
        write_ismrmrd(path, header((12, 8, 1)), readouts(values), name)
    np.testing.assert_array_equal(io.read(path).kspace.squeeze(), kspace[1])
    np.testing.assert_array_equal(io.read(path, variable="a").kspace.squeeze(), kspace[0])


def test_records_are_read_in_bulk(read, monkeypatch):
    reads, original = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda *call, **k: reads.append(1) or original(*call, **k)
    )
    scan = read(header((4, 10, 1)), readouts(random(10, 4)) * 500)
    assert len(reads) == 2  # the header, and all 5,000 records
    np.testing.assert_allclose(scan.kspace.squeeze(), random(10, 4), rtol=1e-4)


@pytest.mark.parametrize(
    ("xml", "records", "message"),
    [
        (header((12, 8, 1)), readouts(random(8, 12), flags=[53]), "compressed"),
        (header((12, 8, 1)), readouts(random(8, 12), flags=[19]), "no image readouts"),
        (header((12, 8, 1)), [], "no image readouts"),
        (header((12, 8, 1)), readouts(random(8, 12), active_channels=900), "declares 900 coils"),
        (header((12, 4, 1)), readouts(random(8, 12)), "outside the encoded matrix"),
        (header((12, 8, 1)), readouts(random(8, 12) * np.nan), "NaN"),
        (header((12, 8, 1), trajectory="radial"), readouts(random(8, 12)), "no trajectory"),
        (header((9000, 9000, 1)), readouts(random(8, 12)), "header is wrong"),
        (header((60000,) * 3), readouts(random(8, 12)), "this machine"),
        (header((12, 8, 1), (9000, 9000, 1), recon_view=(12, 8, 1)), readouts(random(8, 12)), "asks for"),
        (header((12, 0, 1)), readouts(random(8, 12)), "empty matrix"),
        (header((12, "eight", 1)), readouts(random(8, 12)), "'eight' for encodedSpace"),
        (header((12, 8, 1))[:-9], readouts(random(8, 12)), "malformed"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', readouts(random(8, 12)), "entities"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused(read, xml, records, message):
    with pytest.raises(ValueError, match=message):
        read(xml, records)


def test_ismrmrds_own_phantom_matches_its_own_reconstruction(tmp_path):
    peer("ismrmrd_generate_cartesian_shepp_logan", "-m", 48, "-c", 4, "-C", "-o", "scan.h5", cwd=tmp_path)
    ours = np.linalg.norm(coil_images(io.read(tmp_path / "scan.h5")), axis=0)
    peer("ismrmrd_generate_cartesian_shepp_logan", "-m", 48, "-c", 4, "-o", "plain.h5", "-n", 0, cwd=tmp_path)
    clean = np.linalg.norm(coil_images(io.read(tmp_path / "plain.h5")), axis=0)
    peer("ismrmrd_recon_cartesian_2d", "plain.h5", cwd=tmp_path)
    with h5py.File(tmp_path / "plain.h5") as file:
        theirs = file["dataset/cpp/data"][()].squeeze()
    np.testing.assert_allclose(clean / clean.max(), theirs / theirs.max(), atol=1e-5)
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.95
