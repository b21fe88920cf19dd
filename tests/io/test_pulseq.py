import shutil
import sys

import numpy as np
import pytest

from jaxbcs import io
from jaxbcs.io import formats, scanners
from tests.io.samples import (
    coil_images,
    error,
    header,
    measured,
    phantom,
    random,
    readout,
    write_ismrmrd,
)
from tests.io.vendors import block, measurement, write_sequence, write_twix

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 16
IMAGE = phantom(N, N)
PULSEQ = 'tSequenceFileName = "%CustomerSeq%\\pulseq"'


def line(y, z=0, sense=1, samples=N, **labels):
    return (-sense * N / 2, y, z), (sense * N / 2, y, z), samples, labels


def lines(order=range(-N // 2, N // 2), **options):
    return [(0, [line(y, **options)]) for y in order]


def signal(positions, image=IMAGE):
    return [measured(image, path[:, image.ndim - 1 :: -1]) for path in positions]


@pytest.fixture
def play(tmp_path):
    return lambda shots, **options: write_sequence(tmp_path / "a.seq", shots, **options)


@pytest.fixture
def read(tmp_path):
    """Reads the samples from a twix file whose header and counters are placeholders."""

    def reader(samples, runs=1):
        readouts = [block(each, Lin=index) for index, each in enumerate(samples * runs)]
        path = write_twix(tmp_path / "a.dat", measurement(readouts, (64, 64), 2, settings=PULSEQ))
        return io.read(path)

    return reader


@pytest.mark.parametrize(
    "shots",
    [
        lines(),
        lines(np.random.default_rng(0).permutation(N) - N // 2),
        lines(range(N // 2, -N // 2, -1)),
        lines(np.arange(N) - N / 2 + 0.5),
        lines(sense=-1),
    ],
    ids=["ascending", "shuffled", "descending", "half a line off", "backward"],
)
def test_lines_are_placed_by_their_gradients(play, read, shots):
    scan = read(signal(play(shots)))
    assert scan.trajectory is None and scan.mask.all()
    np.testing.assert_allclose(abs(coil_images(scan)[0]), abs(IMAGE), atol=1e-4)
    np.testing.assert_allclose(scan.geometry.spacing, (5, 12.5, 12.5), rtol=1e-4)


def test_oversampling_along_both_axes_is_cropped(play, read):
    wide = phantom(24, 32)
    positions = play(lines(np.arange(-12, 12) / 1.5, samples=32))
    scan = read(signal([path * (2, 1.5, 1) for path in positions], wide))
    np.testing.assert_allclose(abs(coil_images(scan)[0]), abs(wide[4:20, 8:24]), atol=1e-4)


def test_missing_lines_are_unsampled_and_labels_mark_calibration_and_noise(play, read):
    shots = [(0, [line(0, NOISE=1)]), (0, [line(-1, NOISE=0, REF=1)]), *lines([-4, -2, 0, 2, 4, 6, 7], REF=0)]
    scan = read(signal(play(shots)))
    assert np.flatnonzero(scan.mask[0, 0, 0, :, 0]).tolist() == [4, 6, 8, 10, 12, 14, 15]
    assert scan.calibration[0, 0, 0, 7].all() and scan.noise.shape == (1, N)


def test_a_readout_along_y_becomes_the_images_x(play, read):
    shots = [(0, [((x, -N / 2, 0), (x, N / 2, 0), N, {})]) for x in range(-N // 2, N // 2)]
    scan = read(signal(play(shots)))
    np.testing.assert_allclose(abs(coil_images(scan)[0]), abs(IMAGE.T), atol=1e-4)
    np.testing.assert_allclose(scan.geometry.directions[0, 1:], [(-1, 0, 0), (0, 1, 0)], atol=1e-6)


def test_slices_echoes_and_averages_are_told_without_labels(play, read):
    shots = [(f, [line(y), line(y, sense=-1)]) for _ in "ab" for y in range(-8, 8) for f in (900, -900)]
    weights = np.broadcast_to(np.array([[1, 2], [3, 4]]), (2, N, 2, 2)) * np.reshape([0.5, 1.5], (2, 1, 1, 1))
    scan = read([weight * each for weight, each in zip(weights.ravel(), signal(play(shots)), strict=True)])
    assert scan.image_axes == ("echo", "slice", "y", "x") and "averages" in " ".join(scan.notes)
    assert scan.times["echo"] == pytest.approx((710e-6, 1630e-6))
    expected = np.multiply.outer([[3, 1], [4, 2]], abs(IMAGE))
    np.testing.assert_allclose(abs(coil_images(scan)[0]), expected, atol=1e-3)


def test_an_echo_train_is_one_image(play, read):
    scan = read(signal(play([(0, [line(y), line(y + 8)]) for y in range(-8, 0)])))
    np.testing.assert_allclose(abs(coil_images(scan)[0]), abs(IMAGE), atol=1e-4)


def test_labels_and_further_runs_count_images(play, read):
    scan = read(signal(play(lines(SET=0) + lines(SET=1))), runs=3)
    assert scan.stack == {"set": 2, "repetition": 3}


def test_a_volume(play, read):
    volume = random(4, 1, 1) * IMAGE
    shots = [shot for z in range(-2, 2) for shot in lines(z=z)]
    scan = read(signal(play(shots, view=(0.2, 0.2, 0.04)), volume))
    np.testing.assert_allclose(abs(coil_images(scan)[0]), abs(volume), atol=1e-3)


@pytest.mark.parametrize("labelled", [False, True])
def test_epi_is_regridded_and_corrected_by_its_navigators(play, read, labelled):
    train = [
        line(y, sense=(-1) ** at, samples=32, NAV=int(at < 3 and labelled))
        for at, y in enumerate([0, 0, 0, *range(-8, 8)])
    ]
    positions = play([(0, train)], ramps=True)
    delayed = [path + np.array([0.3 * (at % 2), 0, 0]) for at, path in enumerate(positions)]
    scan = read([each * np.exp(0.5j * (at % 2)) for at, each in enumerate(signal(delayed))])
    assert error(coil_images(scan)[0], IMAGE) < 0.01


@pytest.mark.parametrize("planes", [[0], [-2, -1, 0, 1]])
def test_spokes_keep_their_positions(play, read, planes):
    ends = [(8 * np.cos(angle), 8 * np.sin(angle)) for angle in np.arange(9) * np.pi / 9]
    positions = play([(0, [((-x, -y, z), (x, y, z), 32, {})]) for z in planes for x, y in ends])
    samples = list(random(len(positions), 32))
    scan = read(samples)
    assert scan.grid == (len(planes), N, N)
    expected = np.concatenate(positions)[:, scan.trajectory.shape[-1] - 1 :: -1]
    np.testing.assert_allclose(scan.trajectory[0], expected, atol=1e-3)
    np.testing.assert_array_equal(scan.kspace.ravel(), np.ravel(samples))


def test_a_readout_that_the_scanner_split_is_joined(play, read):
    scan = read([half for each in signal(play(lines())) for half in np.split(each, 2)])
    np.testing.assert_allclose(abs(coil_images(scan)[0]), abs(IMAGE), atol=1e-4)


def test_a_converted_scan_is_placed_by_its_sequence_too(tmp_path, play):
    path = write_ismrmrd(tmp_path / "b.h5", header((64, 64, 1)), list(map(readout, signal(play(lines())))))
    scan = scanners.read(path, formats.ISMRMRD, sequence=tmp_path / "a.seq")
    np.testing.assert_allclose(abs(coil_images(scan)[0]), abs(IMAGE), atol=1e-4)


def test_a_wrong_or_missing_sequence_is_refused(tmp_path, play, read, monkeypatch):
    samples = signal(play(lines()))
    with pytest.raises(ValueError, match=r"15 readouts .* a.seq plays 16"):
        read(samples[1:])
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=r'pip install "jaxbcs\[pulseq\]"'):
        patch.setitem(sys.modules, "pypulseq", None)
        read(samples)
    with pytest.raises(ValueError, match="a Pulseq sequence, which holds no samples"):
        io.read(tmp_path / "a.seq")
    (tmp_path / "a.seq").unlink()
    with pytest.raises(ValueError, match=r"beside it as a\.seq.*--sequence"):
        read(samples)


def test_real_echoes_are_told_apart_and_their_sequence_found_by_its_signature(tmp_path, data):
    twixtools = pytest.importorskip("twixtools")
    pytest.importorskip("pypulseq")
    path = shutil.copy(data / "pulseq/02_GRE_3echoes.dat", tmp_path / "a.dat")
    shutil.copy(data / "pulseq/01_GRE.seq", tmp_path / "a.seq")
    shutil.copy(data / "pulseq/02_GRE_3echoes.seq", tmp_path / "other.seq")
    acquired = twixtools.read_twix(str(path), verbose=False, parse_geometry=False)[-1]["mdb"]
    kspace = np.reshape([each.data for each in acquired], (256, 3, 256)).swapaxes(0, 1)
    scan = io.read(path)
    assert scan.mask.mean() > 0.999
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace * scan.mask.squeeze())


def test_a_real_scan_has_its_air_bubble_in_front_and_knows_a_strangers_sequence(data):
    pytest.importorskip("twixtools")
    pytest.importorskip("pypulseq")
    scan = io.read(data / "pulseq/01_GRE_example.dat")
    image = abs(coil_images(scan)[0])
    widths = np.count_nonzero(image > 0.5 * np.quantile(image, 0.9), axis=1)
    top, bottom = np.flatnonzero(widths > 15)[[0, -1]]
    assert widths[top + 3] > widths[bottom - 3] and scan.geometry.directions[0, 1, 1] > 0.99
    with pytest.warns(UserWarning, match="signature of 01_GRE.seq"):
        scanners.read(data / "pulseq/01_GRE_example.dat", formats.TWIX, sequence=data / "pulseq/01_GRE.seq")


@pytest.mark.parametrize(("excitation", "refocusing"), [(90, 180), (30, 120), (110, 180)])
def test_pulses_of_no_declared_use_refocus_by_their_flip_angle(tmp_path, read, excitation, refocusing):
    pp = pytest.importorskip("pypulseq")
    sequence = pp.Sequence()
    for y in range(-8, 8):
        sequence.add_block(pp.make_block_pulse(np.radians(excitation), duration=1e-3))
        sequence.add_block(
            *(pp.make_trapezoid(a, area=k / 0.2, duration=1e-3) for a, k in (("x", 8.25), ("y", -y)))
        )
        sequence.add_block(pp.make_block_pulse(np.radians(refocusing), duration=1e-3))
        gradient = pp.make_trapezoid("x", flat_area=N / 0.2, flat_time=3.2e-3, rise_time=1e-4)
        sequence.add_block(gradient, pp.make_adc(N, duration=3.2e-3, delay=1e-4))
    sequence.set_definition("FOV", [0.2, 0.2, 0.005])
    sequence.write(str(tmp_path / "a.seq"), check_timing=False)
    scan = read([measured(IMAGE, np.column_stack([[y] * N, np.arange(N) - 7.5])) for y in range(-8, 8)])
    np.testing.assert_allclose(abs(coil_images(scan)[0]), abs(IMAGE), atol=1e-4)


def test_a_real_spin_echo_from_version_1_4_is_cartesian_and_complete(data):
    pytest.importorskip("pypulseq")
    scan = io.read(data / "pulseq/spin_echo.dat")
    assert scan.grid == (1, 64, 64) and scan.mask.all()


@pytest.mark.parametrize("name", ["epi96", "06_EPI_singleTraj"])
def test_real_epi_with_no_navigators_has_no_ghost_even_if_it_is_one_long_readout(data, name):
    pytest.importorskip("pypulseq")
    rows = np.linalg.norm(coil_images(io.read(data / f"pulseq/{name}.dat")), axis=0)[:, 40:80].mean(axis=1)
    assert rows[-6:].mean() < 0.06 * rows[len(rows) // 2 - 6 :][:6].mean()  # 0.7 with no correction
