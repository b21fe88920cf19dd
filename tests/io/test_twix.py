import re
import sys

import h5py
import nibabel
import numpy as np
import pytest

from jaxbcs import io
from jaxbcs.io import formats, scanners
from tests.io.samples import coil_images, error, fft, ifft, phantom, random
from tests.io.vendors import block, blocks, measurement, write_twix

twixtools = pytest.importorskip("twixtools")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def read(tmp_path):
    return lambda *given, **options: io.read(write_twix(tmp_path / "meas", measurement(*given, **options)))


@pytest.mark.parametrize("shape", [(8, 12), (6, 8, 12)])
def test_a_point_is_written_where_it_lay_in_the_patient(tmp_path, read, shape):
    """Siemens' signal is the sum of exp(+i k r), with r along the header's slice, phase and readout."""
    steps = np.array([1, 2, -3]) * [len(shape) == 3, 1, 1]
    sizes = (1, *shape)[-3:]
    k = np.meshgrid(*((np.arange(size) - size // 2) / size for size in sizes), indexing="ij")
    kspace = np.exp(2j * np.pi * np.tensordot(steps, k, 1))
    fields = {"centres": (4, sizes[0] // 2), "position": (10, 20, 30)}
    scan = read([each for z in range(sizes[0]) for each in blocks(kspace[z], Par=z, **fields)], shape)
    io.write(tmp_path / "a.nii", coil_images(scan)[0], scan)
    nifti = nibabel.load(tmp_path / "a.nii")
    voxel = np.unravel_index(nifti.get_fdata().argmax(), nifti.shape)
    left, posterior, head = 10 - 2 * steps[2], 20 + 2 * steps[1], 30 + 2 * steps[0]
    np.testing.assert_allclose(nifti.affine[:3] @ (*voxel, 1), (-left, -posterior, head), atol=1e-3)


def test_the_directions_are_twixtools_own(data):
    theirs = twixtools.read_twix(str(data / "twixtools/gre.dat"), verbose=False)[-1]["geometry"][0]
    ours = io.read(data / "twixtools/gre.dat").geometry.directions[0]
    np.testing.assert_allclose(ours[[1, 2, 0]].T, theirs.prs_to_pcs(), atol=1e-5)


def test_the_spine_coils_of_a_converted_scan_lie_behind_the_body_array(data):
    path = data / "gadgetron/meas_MID00349_FID09273_SNR_R3.h5"
    with h5py.File(path) as file:
        names = np.array(re.findall("<coilName>(.*?)_", file["dataset/xml"][0].decode()))
    scan = io.read(path)
    rows = (abs(ifft(scan.calibration[0, :, 0])) ** 2).sum(axis=-1)
    spine, body = (np.average(range(144), weights=rows[names == kind].sum(0)) for kind in ("Spine", "Body"))
    assert ((spine - body) * scan.geometry.directions[0, 1])[1] > 10  # pixels towards the back


@pytest.mark.parametrize("factor", [1, 1.5, 2, 4])
def test_the_oversampling_is_the_headers(read, factor):
    image = phantom(16, int(16 * factor))
    scan = read(blocks(fft(image)), (16, 16), factor)
    np.testing.assert_allclose(coil_images(scan)[0], image[:, len(image.T) // 2 - 8 :][:, :16], atol=1e-5)
    assert scan.geometry.spacing == (2, 2, 2)


def test_an_adjustments_noise_is_scaled_by_the_two_dwell_times(tmp_path):
    noise = random(2, 64)
    adjustment = measurement([block(noise, "NOISEADJSCAN")], (8, 12), dwell=5000)
    scan = measurement(blocks(random(2, 8, 12)), (8, 12), dwell=20000)
    scaled = io.read(write_twix(tmp_path / "a.dat", adjustment, scan)).noise
    np.testing.assert_allclose(scaled, noise / 2 / np.sqrt(0.793), rtol=1e-5)


def test_real_noise_is_as_strong_as_the_images_background(data):
    scan = scanners.read(data / "mrutils/trufi_vb.dat", formats.TWIX)
    background = ifft(scan.kspace[0, :, 0, 0, :8:2], (-1,))[..., 42:64]
    assert scan.noise.std() == pytest.approx(background.std(), rel=0.05)


@pytest.mark.parametrize(
    "flag",
    ["RETRO_DUMMYSCAN", "SLICE_ACCEL_REFSCAN", "SLICE_ACCEL_PHASCOR", "PHASCOR", "RTFEEDBACK", "SYNCDATA"],
)
def test_lines_that_are_not_the_images_are_skipped(read, flag):
    kspace = random(2, 8, 12)
    scan = read(blocks(random(2, 8, 12, seed=1), flag) + blocks(kspace), (8, 12))
    np.testing.assert_array_equal(scan.kspace.squeeze(), kspace)


def test_a_multiband_scan_is_said_to_be_collapsed(read):
    with pytest.warns(UserWarning, match="sum of 3 slices"):
        read(blocks(random(8, 12)), (8, 12), settings="sSliceAcceleration.lMultiBandFactor = 3")


def test_lines_at_a_lower_gain_get_each_coils_factor(read):
    kspace, gains = random(2, 8, 12), np.array([-7.87 + 3.8j, 2])
    table = '{ { { "A1" } { 1.5 } { -7.87 } { 3.8 } } { { "A2" } { 0.5 } { 2.0 } { } } }'
    parameters = f'<ParamDouble."dRawDataCorrectionFactorIm"> {{ <Visible> "true" }} {table}'
    low = blocks(kspace / gains[:, None, None], "RAWDATACORRECTION")
    lines = blocks(kspace)[:3] + low[3:5] + blocks(kspace)[5:]
    np.testing.assert_allclose(
        read(lines, (8, 12), parameters=parameters).kspace.squeeze(), kspace, rtol=1e-5
    )
    with pytest.warns(UserWarning, match="no factor for each coil"):
        read(lines, (8, 12))
    with pytest.warns(UserWarning, match="factors do not fit"):
        read(lines, (8, 12), parameters=parameters.replace("-7.87", "0").replace("2.0", "0.5"))


def test_a_real_headers_gains_are_found(tmp_path, data):
    content = bytearray((data / "twixtools/gre.dat").read_bytes())
    line = twixtools.read_twix(str(data / "twixtools/gre.dat"), verbose=False)[-1]["mdb"][80]
    content[line.mem_pos + 41] |= 4
    (tmp_path / "a.dat").write_bytes(content)
    ours = scanners.read(tmp_path / "a.dat", formats.TWIX).kspace[0, :, 0, 0, 80]
    np.testing.assert_allclose(ours, line.data * [[2.010299 - 0.193098j], [2.003815 + 0.141164j]], rtol=1e-5)


def test_a_scan_is_called_cut_short_only_on_evidence(read):
    lines = blocks(fft(phantom()))
    read(lines, (32, 32))  # no line is marked as the last, as in many research sequences
    read(lines[8:], (32, 32))  # partial Fourier
    second = blocks(fft(phantom()), Rep=1)
    for kept, ended in ((lines, False), (lines[:20], True), (lines + second[:20], True)):
        with pytest.warns(UserWarning, match="cut short"):
            read(kept, (32, 32), ended=ended)


def test_real_epi_shows_the_phantom_that_the_gradient_echo_shows(data):
    epi, gre = (
        np.linalg.norm(coil_images(io.read(data / f"twixtools/{n}.dat")), axis=0) for n in ("epi", "gre")
    )
    assert np.corrcoef(epi.ravel(), gre.reshape(80, 2, 80, 2).mean(axis=(1, 3)).ravel())[0, 1] > 0.93
    assert epi[:6, :15].mean() < 0.06 * epi[45:55, 30:60].mean()  # the ghost is 0.115 with no correction


def test_a_separate_reference_scan_is_centred(read):
    kspace = fft(phantom() * random(2, 1, 1))
    reference = blocks(kspace[:, 10:22], "PATREFSCAN", centres=(16, 0))
    scan = read(reference + blocks(kspace)[::2], (32, 32))
    assert error(scan.calibration[0, :, 0, 10:22], kspace[:, 10:22]) < 1e-6


def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch):
    path = write_twix(tmp_path / "a.dat", measurement(blocks(random(8, 12)), (8, 12)))
    monkeypatch.setitem(sys.modules, "twixtools.mdb", None)
    for name in ("twix", "twix_file"):
        monkeypatch.delitem(sys.modules, f"jaxbcs.io.scanners.{name}", raising=False)
    with pytest.raises(ImportError, match=r'pip install "jaxbcs\[twix\]"'):
        io.read(path)


@pytest.mark.parametrize("counter", ["Ida", "Ide"])
def test_images_that_differ_in_a_free_counter_stay_apart(read, counter):
    kspace = random(2, 8, 12)
    scan = read(blocks(kspace) + blocks(-kspace, **{counter: 1}), (8, 12))
    np.testing.assert_array_equal(scan.kspace.squeeze(), [kspace, -kspace])
    assert counter in scan.notes[0]


def test_echoes_and_frames_have_their_times(read):
    lines = [b for e, t in np.ndindex(2, 2) for b in blocks(random(8, 12), Eco=e, Phs=t, ticks=20 * t)]
    scan = read(lines, (8, 12), settings="alTE[0] = 2460\nalTE[1] = 4920\nalTE[2] = 9000")
    assert scan.times == {"echo": (0.00246, 0.00492), "time": (0, 0.05)}


def test_integrated_reference_lines_are_samples(read):
    kspace = random(2, 8, 12)
    scan = read(
        blocks(kspace)[::2] + blocks(kspace, "PATREFSCAN")[3:6:2], (8, 12), settings="sPat.ucRefScanMode = 2"
    )
    np.testing.assert_array_equal(scan.kspace.squeeze()[:, 2:7], kspace[:, 2:7])


def test_spectroscopy_is_named(read):
    with pytest.raises(ValueError, match=r"spectroscopy.*spec2nii"):
        read([block(random(2, 64))], (1, 32), settings="sSpecPara.lVectorSize = 32")
