import re

import numpy as np
import pytest

from jaxbcs import io
from tests.io.samples import coil_images, error, fft, phantom, random
from tests.io.vendors import bruker_parameters as parameters
from tests.io.vendors import write_bruker

pytestmark = pytest.mark.filterwarnings("error")

COILS = 1e6 * phantom(16, 24) * random(2, 1, 1)
KSPACE = fft(COILS)


@pytest.mark.parametrize(
    ("stored", "declared"),
    [
        ({}, {"GO_raw_data_format": "GO_32BIT_SGN_INT"}),
        (
            {"word": ">f4", "block": 1},
            {"GO_raw_data_format": "GO_32BIT_FLOAT", "BYTORDA": "big", "GO_block_size": "continuous"},
        ),
        (
            {"name": "rawdata.job0", "word": "<f8", "block": 1},
            {
                "ACQ_size": [1024, 1],
                "ACQ_jobs": ["(48, 1, 0, 16, 80.6, 66666.7, 16, 1, <job0>)"],
                "ACQ_ScanPipeJobSettings": ["(STORE_processed, STORE_64bit_float, LOG_none)"],
            },
        ),
    ],
)
def test_each_way_of_storing_samples_is_read_by_the_folder_or_a_file(tmp_path, stored, declared):
    write_bruker(tmp_path, KSPACE.swapaxes(0, 1), **stored, **parameters(**declared))
    for path in (tmp_path, tmp_path / "method", tmp_path / stored.get("name", "fid")):
        scan = io.read(path)
        assert error(coil_images(scan), COILS) < 1e-4
    assert (scan.source, scan.readout_axis, scan.geometry.spacing) == ("Bruker ParaVision", -1, (1, 0.5, 0.5))


@pytest.mark.parametrize("factor", ["ACQ_phase_factor", "ACQ_rare_factor"])
def test_trains_echoes_interleaved_slices_and_repetitions_are_sorted(tmp_path, factor):
    steps, order = np.random.default_rng(0).permutation(16), [0, 1, 4, 5, 2, 3]
    weights = np.arange(1, 13).reshape(2, 6)
    readouts = [
        w[at] * KSPACE[:, y] for w in weights for train in steps.reshape(4, 4) for at in order for y in train
    ]
    changes = {factor: 4, "NR": 2, "PVM_NEchoImages": 2, "EffectiveTE": [10, 30], "ACQ_obj_order": order}
    scan = io.read(write_bruker(tmp_path, readouts, **parameters(3, PVM_EncSteps1=steps - 8, **changes)))
    assert scan.stack == {"repetition": 2, "echo": 2, "slice": 3} and scan.times == {"echo": (0.01, 0.03)}
    expected = np.multiply.outer(weights.reshape(2, 3, 2).swapaxes(1, 2), COILS[0])
    assert error(coil_images(scan)[0], expected) < 1e-4


def test_bipolar_echoes_are_flipped(tmp_path):
    readouts = [KSPACE[:, y, ::sense] for y in range(16) for sense in (1, -1)]
    changes = {"PVM_NEchoImages": 2, "ACQ_obj_order": [0, 1], "EchoAcqMode": "allEchoes"}
    images = coil_images(io.read(write_bruker(tmp_path, readouts, **parameters(**changes))))
    assert error(images[:, 1], COILS) < 1e-4


@pytest.mark.parametrize("echo", [{"PVM_EchoPosition": 100 / 3}, {"PVM_EncPftOverscans": [6, 8]}])
def test_what_a_partial_echo_and_skipped_lines_leave_out_is_unsampled(tmp_path, echo):
    lines = np.array([4, 6, 7, 8, 9, 10, 12, 14, 15])
    changes = {"ACQ_size": [36, 9], "PVM_EncGenSteps1": lines - 8, "PVM_EncGenSteps2": ["@9*(0)"], **echo}
    scan = io.read(write_bruker(tmp_path, [KSPACE[:, y, 6:] for y in lines], **parameters(**changes)))
    assert scan.grid == (1, 16, 24) and scan.mask.sum() == 9 * 18
    assert error(scan.kspace[0, :, 0, 0][:, lines, 6:], KSPACE[:, lines, 6:]) < 1e-4


def test_an_oblique_slab_off_the_centre_is_placed_as_paravision_places_it(tmp_path):
    """The geometry is that of T1_FLASH_3D_iso in cecilyen/PV360_StdData, at a smaller matrix in plane."""
    volume = 1e6 * random(106, 1, 1) * phantom(16, 16)
    z, y = np.ogrid[-53:53, -8:8]
    kspace = (
        fft(volume, (0, 1, 2)) * np.exp(2j * np.pi * (0.2044716 * z + 0.0429688 * y))[..., None]
    )  # RECO_rotate
    cos, sin = 0.999390827, 0.034899497
    changes = {
        "ACQ_dim": 3,
        "ACQ_size": [32, 16, 106],
        "ACQ_read_offset": [0.721464],
        "ACQ_phase1_offset": [0.859375],
        "ACQ_slice_offset": [-2.771748],
        "PVM_EncNReceivers": 1,
        "PVM_EncSteps2": z.ravel(),
        "PVM_Matrix": [16, 16, 96],
        "PVM_AntiAlias": [1, 1, 106 / 96],
        "PVM_Fov": [20, 20, 12],
        "PVM_SPackArrGradOrient": [[[-cos, 0, sin], [0, -1, 0], [sin, 0, cos]]],
    }
    scan = io.read(write_bruker(tmp_path, kspace.reshape(-1, 16), **parameters(**changes)))
    assert error(coil_images(scan)[0], volume[5:101]) < 1e-3
    affine = scan.geometry.affine(0, scan.image_shape)
    np.testing.assert_allclose(affine[:3, 3], (11.01888, 10.85938, -8.32977), atol=3e-3)  # VisuCorePosition
    np.testing.assert_allclose(
        scan.geometry.directions[0, ::-1], [[-cos, 0, -sin], [0, -1, 0], [-sin, 0, cos]]
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ACQ_dim_desc": ["Spectroscopic"]}, "spectroscopy"),
        ({"PVM_EpiNShots": 1}, "an EPI scan"),
        ({"NPro": 402}, "a radial scan"),
        ({"NR": 2}, "16,384 bytes.*32,768: it is truncated"),
        ({"ACQ_phase_factor": 3}, "trains of 3"),
        ({"PVM_Fov": ""}, "do not give PVM_Fov"),
        ({"PVM_EncSteps1": ["@99999999999*(0)"]}, "PVM_EncSteps1 is declared"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        io.read(write_bruker(tmp_path, KSPACE.swapaxes(0, 1), **parameters(**changes)))


@pytest.mark.parametrize("name", ["flash_pv5", "flash_pv6"])
def test_real_slices_are_the_scanners_own_in_pixels_and_in_place(data, name):
    scan, folder = io.read(data / "bruker" / name), data / "bruker" / name / "pdata/1"
    theirs = np.fromfile(folder / "2dseq", "<i2").reshape(scan.image_shape)
    orientations, corners = (
        np.array(
            re.search(rf"VisuCore{key}=.*\n([^#$]*)", (folder / "visu_pars").read_text())[1].split(), float
        )
        for key in ("Orientation", "Position")
    )
    for index, image in enumerate(abs(coil_images(scan)[0])):
        order = slice(None, None, -1 if index else 1)  # the scanner transposes these two
        assert np.corrcoef(image.transpose((0, 1)[order]).ravel(), theirs[index].ravel())[0, 1] > 0.9999
        np.testing.assert_allclose(
            scan.geometry.directions[index, :0:-1][order], orientations.reshape(3, 3, 3)[index, :2]
        )
        np.testing.assert_allclose(
            scan.geometry.affine(index, (1, *image.shape))[:3, 3], corners.reshape(3, 3)[index]
        )
