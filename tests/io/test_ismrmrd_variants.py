"""ISMRMRD files as converters and research sequences write them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxbcs import io
from tests.io.samples import (
    coil_images,
    error,
    fft,
    header,
    ifft,
    measured,
    phantom,
    random,
    readout,
    readouts,
    write_ismrmrd,
)

pytestmark = pytest.mark.filterwarnings("error")

SIEMENS = "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor></acquisitionSystemInformation>"
SEPARATE = "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
EMBEDDED = SEPARATE.replace("separate", "embedded")
KSPACE = fft(phantom() * random(2, 1, 1))


@pytest.fixture
def read(tmp_path):
    def reader(xml, records):
        (tmp_path / "a.h5").unlink(missing_ok=True)
        return io.read(write_ismrmrd(tmp_path / "a.h5", xml, records))

    return reader


def with_encoding(xml, other):
    return xml.replace("</encoding>", "</encoding>" + re.search("<encoding>.*</encoding>", other)[0])


def spokes(angles, samples=16):
    """(spoke, sample, x y) within 0.5."""
    return np.stack([np.cos(angles), np.sin(angles)], -1)[:, None] * (
        np.arange(samples)[:, None] / samples - 0.5
    )


def along(paths, **fields):
    return [readout(random(2, len(path), seed=at), at, traj=path, **fields) for at, path in enumerate(paths)]


STAR = spokes(np.arange(6) * np.pi / 6)


@pytest.mark.parametrize(("extra", "sign"), [("", 1), (SIEMENS, -1), (SIEMENS.replace("SIEMENS", "GE"), 1)])
def test_only_siemens_images_are_turned(read, extra, sign):
    directions = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    scan = read(header((32, 32, 1), extra=extra), readouts(KSPACE, **directions))
    assert scan.geometry.directions[0].tolist() == [[0, 0, 1], [0, sign, 0], [sign, 0, 0]]


@pytest.mark.parametrize("flagged", [range(12, 20), range(32)])
def test_image_lines_with_flag_29_are_kept(read, flagged):
    records = [readout(KSPACE[:, line], line, [29] * (line in flagged)) for line in range(32)]
    scan = read(header((32, 32, 1)), records)
    np.testing.assert_array_equal(scan.kspace.squeeze(), KSPACE)
    assert "flag 29" in scan.notes[0]


def test_image_lines_whose_gain_the_converter_lost_are_said(read):
    low = readouts(KSPACE / (-7.9 + 3.8j), flags=[29])
    with pytest.warns(UserWarning, match="read the twix file instead"):
        read(header((32, 32, 1), extra=SIEMENS), readouts(KSPACE)[:12] + low[12:20] + readouts(KSPACE)[20:])


@pytest.mark.parametrize("shape", [(2, 32, 32), (2, 32, 16), (1, 32, 32)])
def test_a_true_coil_correction_scan_fills_no_gap(read, shape):
    scan = read(header((32, 32, 1)), readouts(random(*shape), flags=[29]) + readouts(KSPACE)[::2])
    np.testing.assert_array_equal(scan.kspace.squeeze(), KSPACE * (np.arange(32) % 2 == 0)[:, None])


@given(start=st.sampled_from([0, 4]), declared=st.booleans(), width=st.sampled_from([16, 32]))
def test_separate_reference_lines_are_centred_however_they_are_numbered(read, start, declared, width):
    block = KSPACE[:, 4:28, 16 - width // 2 : 16 + width // 2]
    reference = [readout(block[:, line], start + line, [20]) for line in range(24)]
    scan = read(header((32, 32, 1), more=SEPARATE * declared), reference + readouts(KSPACE)[::2])
    np.testing.assert_array_equal(scan.calibration[0, :, 0, 4:28, 16 - width // 2 : 16 + width // 2], block)


@pytest.mark.parametrize("oversampling", [1, 2])
def test_reference_lines_may_have_their_own_encoding_and_outnumber_the_images(read, oversampling):
    wide = fft(np.pad(phantom() * random(2, 1, 1), ((0, 0), (0, 0), (16, 16))))
    own = header((32 * oversampling, 12, 1), view=(32 * oversampling, 32, 1))
    reference = readouts(wide[:, 10:22, :: 2 // oversampling], flags=[20], encoding_space_ref=1)
    scan = read(with_encoding(header((64, 32, 1)), own), reference + readouts(wide)[::4])
    assert scan.acceleration == 4
    assert error(scan.calibration[0, :, 0, 10:22, :63], wide[:, 10:22, :63]) < 1e-4


def test_a_reference_of_another_field_of_view_is_skipped_and_said(read):
    xml = with_encoding(header((32, 32, 1)), header((32, 32, 1), view=(32, 50, 1)))
    scan = read(xml, readouts(KSPACE, flags=[20], encoding_space_ref=1) + readouts(KSPACE)[::2])
    assert scan.calibration is None and "32 readouts of 1 were skipped" in scan.notes[0]


@pytest.mark.parametrize("kept", [slice(32), slice(8, 32), slice(24), slice(6, 26), slice(16, 32)])
def test_centres_of_zero_are_found(read, kept):
    part = KSPACE[:, kept, kept]
    scan = read(header((32, 32, 1), lines=(part.shape[1] - 1, 0)), readouts(part, center_sample=0))
    np.testing.assert_array_equal(scan.kspace[0, :, 0, 0, kept, kept], part)


@pytest.mark.parametrize("offset", [0, 6])
def test_epi_on_ramps_is_regridded_and_corrected(read, offset):
    image, times = phantom(16, 16), np.arange(32) * 10 + 25  # a gradient of 100 + 160 + 100 microseconds
    area = times - 180 + (np.maximum(100 - times, 0) ** 2 - np.maximum(times - 260, 0) ** 2) / 200
    kx, even = area * 16 / 256, (times - 180) * 16 / 256
    fields = {"position": (offset, 0, 0), "read_dir": (1, 0, 0)}

    def acquired(line, backward, *flags):
        sign = -1 if backward else 1
        samples = measured(image, np.column_stack([np.full(32, line - 8), sign * kx + 0.2 * backward]))
        shift = np.exp(2j * np.pi * offset / 16 * sign * (even - kx) + 0.4j * backward)
        return readout(samples * shift, line, [22] * backward + list(flags), **fields)

    values = {"rampUpTime": 100, "rampDownTime": 100, "flatTopTime": 160, "numSamples": 32, "dwellTime": 10}
    described = "".join(
        f"<userParameterLong><name>{n}</name><value>{v}</value></userParameterLong>"
        for n, v in values.items()
    )
    xml = header(
        (16, 16, 1), trajectory="epi", more=f"<trajectoryDescription>{described}</trajectoryDescription>"
    )
    lines = [acquired(line, line % 2) for line in range(16)]
    scan = read(xml, [acquired(8, backward, 24, 28) for backward in (1, 0, 1)] + lines)
    assert error(coil_images(scan)[0], image) < 0.01
    alone = read(xml, lines)
    assert error(coil_images(alone)[0], image) < 0.02 and "no navigators" in alone.notes[1]


@pytest.mark.parametrize("unit", [1, 2, 2 * np.pi, 16, 16 / 0.25], ids=["0.5", "1", "pi", "cycles", "1/m"])
@pytest.mark.parametrize("recon", [16, 32])
def test_a_trajectory_spans_the_encoded_matrix(read, unit, recon):
    xml = header((16, 16, 1), (recon, recon, 1), (250, 250, 5), (250, 250, 5), trajectory="radial")
    scan = read(xml, along(STAR * unit))
    assert (scan.grid, scan.image_shape) == ((1, 16, 16), (recon, recon))
    np.testing.assert_allclose(scan.trajectory[0], 16 * STAR.reshape(-1, 2)[:, ::-1], atol=1e-4)


@pytest.mark.parametrize("unit", [1, 16])
def test_spokes_stay_round_under_an_oversampled_readout(read, unit):
    scan = read(header((32, 16, 1), (16, 16, 1), trajectory="radial"), along(STAR * unit))
    np.testing.assert_allclose(scan.trajectory[0], STAR.reshape(-1, 2)[:, ::-1] * (16, 32), atol=1e-4)
    assert scan.image_shape == (16, 16)


@pytest.mark.parametrize("third", [None, "zeros", "weights", "kz"])
@pytest.mark.parametrize("centre", [0, 2])
def test_a_stack_of_stars_has_whole_kz(read, third, centre):
    records, weights = [], np.linalg.norm(STAR, axis=-1)
    for z in range(4):
        column = {"zeros": 0 * weights, "weights": weights, "kz": 0 * weights + (z - 2) / 4}.get(third)
        records += along(STAR if third is None else np.dstack([STAR, column]), kspace_encode_step_2=z)
    limits = f"<kspace_encoding_step_2><center>{centre}</center></kspace_encoding_step_2></encodingLimits>"
    scan = read(header((16, 16, 4), trajectory="radial").replace("</encodingLimits>", limits), records)
    np.testing.assert_array_equal(scan.trajectory[0, :, 0], np.repeat([-2, -1, 0, 1], 96))
    np.testing.assert_allclose(scan.trajectory[0, :96, :0:-1], 16 * STAR.reshape(-1, 2), atol=1e-4)
    assert (scan.density is not None) == (third == "weights")


def test_repetitions_with_their_own_spokes_are_frames(read):
    frames = [spokes(1.94 * np.arange(start, end)) for start, end in ((0, 6), (6, 12), (12, 16))]
    records = [
        each
        for at, paths in enumerate(frames)
        for z in (0, 1)
        for each in along(paths, repetition=at, slice=z)
    ]
    scan = read(header((16, 16, 1), trajectory="goldenangle"), records)
    assert (scan.image_axes, scan.image_shape) == (("slice", "time", "y", "x"), (2, 3, 16, 16))
    for at, paths in enumerate(frames):
        np.testing.assert_allclose(
            scan.trajectory[at, scan.mask[1, at]], 16 * paths.reshape(-1, 2)[:, ::-1], atol=1e-4
        )


def test_repetitions_with_the_same_spokes_stay_repetitions(read):
    scan = read(header((16, 16, 1), trajectory="radial"), along(STAR) + along(STAR, repetition=1))
    assert scan.image_axes == ("repetition", "y", "x")


def test_echoes_may_have_their_own_spokes(read):
    echoes = [STAR, -STAR, STAR]
    scan = read(
        header((16, 16, 1), trajectory="radial"),
        [each for at in range(3) for each in along(echoes[at], contrast=at)],
    )
    assert scan.stack == {"echo": 3}
    for paths, kspace, mask in zip(echoes, scan.kspace, scan.mask, strict=True):
        np.testing.assert_allclose(scan.trajectory[mask], 16 * paths.reshape(-1, 2)[:, ::-1], atol=1e-4)
        np.testing.assert_array_equal(kspace[:, mask], np.hstack([random(2, 16, seed=at) for at in range(6)]))


def with_block(block=KSPACE, **fields):
    """Every fourth line, and calibration lines in the gaps at the centre."""
    gaps = [readout(block[:, line], line, [20], **fields) for line in range(12, 20) if line % 4]
    return gaps + [readout(KSPACE[:, line], line, [21] * (12 <= line < 20)) for line in range(0, 32, 4)]


def test_embedded_lines_are_samples_and_calibrate_later_repetitions_too(read):
    scan = read(header((32, 32, 1), more=EMBEDDED), with_block() + readouts(KSPACE, repetition=1)[::4])
    np.testing.assert_array_equal(scan.kspace[0, :, 0, 0, 12:20], KSPACE[:, 12:20])
    np.testing.assert_array_equal(scan.calibration[1, :, 0, 12:20], KSPACE[:, 12:20])
    assert scan.mask[..., 0].sum(axis=-1).ravel().tolist() == [14, 8]


@pytest.mark.parametrize(
    ("mode", "records"),
    [
        (SEPARATE, with_block()),
        (EMBEDDED, with_block(KSPACE[..., 8:24])),
        (EMBEDDED, readouts(KSPACE, flags=[20])[12:20] + readouts(KSPACE)[::4]),
    ],
    ids=["declared", "shorter", "repeating the image's lines"],
)
def test_lines_of_another_acquisition_are_no_samples(read, mode, records):
    assert read(header((32, 32, 1), more=mode), records).acceleration == 4


@pytest.mark.parametrize(("coils", "step"), [(1, 1), (4, 2)])
@pytest.mark.parametrize(("delay", "phase"), [(0, 0), (2.6, -1.2), (-0.7, 0.3)])
def test_epi_with_no_navigators_loses_its_ghost(read, coils, step, delay, phase):
    y = np.linspace(-1, 1, 32)[:, None]
    kspace = fft(phantom() * np.exp(2 * y * random(coils, 1, 1)))
    late = fft(ifft(kspace, [-1]) * np.exp(1j * (phase + np.pi * delay * np.arange(-16, 16) / 16)), [-1])
    lines = [
        readout(late[:, line, ::-1], line, [22]) if line // step % 2 else readout(kspace[:, line], line)
        for line in range(0, 32, step)
    ]
    scan = read(header((32, 32, 1), trajectory="epi"), lines)
    assert error(scan.kspace[0, :, 0, 0, ::step], kspace[:, ::step]) < (0.02 if delay else 1e-6)


def test_epi_of_a_few_lines_warns_of_its_ghost(read):
    with pytest.warns(UserWarning, match="may ghost"):
        read(
            header((32, 4, 1)), [readout(KSPACE[:, 14 + line], line, [22] * (line % 2)) for line in range(4)]
        )


def test_user_counters_that_tell_images_apart_make_sets(read):
    inverted = readouts(-KSPACE, user=(0, 7, 0, 0, 0, 0, 0, 0))
    scan = read(header((32, 32, 1)), readouts(KSPACE) + inverted)
    assert scan.stack == {"set": 2} and "Idb" in scan.notes[0]
    np.testing.assert_array_equal(scan.kspace.squeeze(), [KSPACE, -KSPACE])


def test_user_counters_that_count_shots_make_none(read):
    counted = [readout(KSPACE[:, at % 32], at % 32, user=(at // 4, *[0] * 7)) for at in range(64)]
    assert read(header((32, 32, 1)), counted[:32]).stack == {}
    with pytest.warns(UserWarning, match=r"\(Ida\) were averaged"):
        assert read(header((32, 32, 1)), counted).stack == {}


@pytest.mark.parametrize("vendor", [SIEMENS, ""])
def test_echo_times_are_read_and_frame_times_where_the_clock_is_known(read, vendor):
    xml = header(
        (32, 32, 1), extra=f"{vendor}<sequenceParameters><TE>2</TE><TE>4.5</TE></sequenceParameters>"
    )
    places = [{"contrast": e, "phase": t, "physiology_time_stamp": 4 + 16 * t} for e, t in np.ndindex(2, 2)]
    scan = read(xml, [each for place in places for each in readouts(KSPACE, **place)])
    assert scan.times == {"echo": (0.002, 0.0045)} | ({"time": (0.01, 0.05)} if vendor else {})


def test_samples_that_a_pilot_tone_spoils_are_dropped(read):
    tone = "<userParameters><userParameterLong><name>PilotTone</name><value>1</value></userParameterLong>"
    scan = read(header((32, 32, 1), extra=f"{tone}</userParameters>"), readouts(KSPACE))
    assert np.flatnonzero(~scan.mask[0, 0, 0, 0]).tolist() == [0, 1, 2, 31]


def test_a_scan_with_no_phase_encoding_is_called_spectroscopy(read):
    with pytest.raises(ValueError, match="spectroscopy"):
        read(header((32, 1, 1)), [readout(KSPACE[:, 0], average=at) for at in range(4)])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("vendor", ["GE MEDICAL SYSTEMS", "Philips", ""])
def test_negated_partitions_are_undone_for_ge_alone(read, recwarn, vendor, sign):
    kspace = fft(np.hanning(8)[:, None, None] * random(8, 8, 8), (0, 1, 2))
    stored = kspace * sign ** np.arange(8)[:, None, None]
    records = [each for z in range(8) for each in readouts(stored[z], kspace_encode_step_2=z)]
    scan = read(header((8, 8, 8), extra=SIEMENS.replace("SIEMENS", vendor)), records)
    np.testing.assert_allclose(scan.kspace.squeeze(), kspace if "GE" in vendor else stored, atol=1e-6)
    assert len(recwarn) == (sign < 0 and not vendor)


def test_a_volume_that_is_stored_as_slices_is_read_as_slices(read):
    records = [each for z in range(4) for each in readouts((1 + z) * KSPACE, slice=z)]
    scan = read(header((32, 32, 4), view=(32, 32, 8), recon_view=(32, 32, 8)), records)
    assert (scan.image_axes, scan.geometry.spacing) == (("slice", "y", "x"), (2, 1, 1))
    np.testing.assert_array_equal(scan.kspace[2, :, 0, 0], 3 * KSPACE)
