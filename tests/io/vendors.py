"""Small Siemens, Pulseq, Philips and Bruker files, built by hand from the formats' descriptions."""

import struct

import numpy as np
import pytest

FLAGS = {"ACQEND": 0, "RTFEEDBACK": 1, "SYNCDATA": 5, "RAWDATACORRECTION": 10, "LASTSCANINMEAS": 11}
FLAGS |= {"PHASCOR": 21, "PATREFSCAN": 22, "REFLECT": 24, "NOISEADJSCAN": 25}
FLAGS |= {"SLICE_ACCEL_REFSCAN": 38, "SLICE_ACCEL_PHASCOR": 39, "RETRO_DUMMYSCAN": 51}
COUNTERS = ("Lin", "Ave", "Sli", "Par", "Eco", "Phs", "Rep", "Set", "Seg", "Ida", "Idb", "Idc", "Idd", "Ide")
AXIAL = (0.5**0.5, 0, 0, 0.5**0.5)  # the phase runs to the back, and the readout to the right


def block(samples, *flags, centre=None, centres=(0, 0), position=(0, 0, 0), ticks=0, **counters):
    """One readout of a VD file: 192 bytes, and 32 before each coil. `centres` is (line, partition)."""
    samples = np.atleast_2d(samples).astype("<c8")
    coils, length = samples.shape
    head = bytearray(192)
    struct.pack_into("<I", head, 0, 192 + coils * (32 + 8 * length))
    struct.pack_into("<I", head, 16, ticks)  # since the heartbeat
    struct.pack_into("<Q2H", head, 40, sum(1 << FLAGS[flag] for flag in flags), length, coils)
    struct.pack_into("<14H", head, 52, *(counters.get(name, 0) for name in COUNTERS))
    struct.pack_into("<H", head, 84, length // 2 if centre is None else centre)
    struct.pack_into("<2H7f", head, 96, *centres, *position, *AXIAL)
    return bytes(head) + b"".join(bytes(32) + coil.tobytes() for coil in samples)


def blocks(kspace, *flags, **fields):
    """A block for each line of ([coil,] y, x) k-space."""
    count = kspace.shape[-2]
    fields = {"centres": (count // 2, 0), **fields}
    return [block(kspace[..., line, :], *flags, Lin=line, **fields) for line in range(count)]


def measurement(readouts, shape, oversampling=1, dwell=5000, settings="", parameters="", ended=True):
    """A ([z,] y, x) image of 2 mm pixels. `settings` are ASCCONV, and `parameters` XProtocol."""
    z, y, x = (1, *shape)[-3:]
    ascconv = (
        f"sKSpace.lBaseResolution = {x}\nsKSpace.lPhaseEncodingLines = {y}\nsKSpace.lPartitions = {z}\n"
        f"sKSpace.lImagesPerSlab = {z}\nsKSpace.ucDimension = {len(shape) * 2 - 2}\n"
        f"sSliceArray.asSlice[0].dThickness = {2 * z}\nsSliceArray.asSlice[0].dPhaseFOV = {2 * y}\n"
        f"sSliceArray.asSlice[0].dReadoutFOV = {2 * x}\nsRXSPEC.alDwellTime[0] = {dwell}\n{settings}\n"
    )
    buffers = {
        "Config": '<ParamLong."NImageCols"> { }',
        "Meas": f'<ParamDouble."flReadoutOSFactor"> {{ <Precision> 6 {oversampling} }}\n{parameters}',
        "MeasYaps": f"### ASCCONV BEGIN ###\n{ascconv}\n### ASCCONV END ###",
    }
    text = b"".join(
        f"{name}\0".encode() + struct.pack("<I", len(b)) + b.encode() for name, b in buffers.items()
    )
    end = [block(np.zeros(4), "ACQEND")] * ended
    return b"".join([struct.pack("<2I", 8 + len(text), len(buffers)), text, *readouts, *end])


def write_twix(path, *measurements):
    pytest.importorskip("twixtools")
    directory, offset = bytearray(10240), 10240
    struct.pack_into("<2I", directory, 0, 0, len(measurements))
    for index, content in enumerate(measurements):
        struct.pack_into("<2Q", directory, 16 + 152 * index, offset, len(content))
        offset += len(content)
    path.write_bytes(b"".join([directory, *measurements]))
    return path


def write_sequence(path, shots, view=(0.2, 0.2, 0.005), ramps=False):
    """Writes a sequence, and returns each readout's (sample, x y z) in cycles per field of view.

    A shot is (its pulse's frequency, its readouts), and a readout (first edge, last edge, samples, labels).
    Each sample lies in the middle of its share of the way, unless the gradient's `ramps` are sampled too.
    """
    pp = pytest.importorskip("pypulseq")
    system = pp.Opts(max_grad=1e9, max_slew=1e14)
    sequence, positions = pp.Sequence(system), []

    def gradients(areas, flat):
        return [
            pp.make_trapezoid(
                axis, amplitude=area / flat[1], flat_time=flat[0], rise_time=1e-4, system=system
            )
            for axis, area in zip("xyz", areas / view, strict=True)
            if abs(area) > 1e-9
        ]

    for frequency, readouts in shots:
        sequence.add_block(pp.make_block_pulse(0.1, duration=1e-4, freq_offset=frequency, use="excitation"))
        here = np.zeros(3)
        for first, last, count, labels in readouts:
            first, last, time = np.array(first, float), np.array(last, float), count * 2e-5
            flat, share = time, (np.arange(count) + 0.5) / count
            margin = (last - first) * 0.5e-4 / time  # covered on a ramp
            if ramps:
                flat, margin, t = time - 2e-4, 0 * margin, share * time
                share = (
                    t - 0.5e-4 + (np.maximum(1e-4 - t, 0) ** 2 - np.maximum(t - time + 1e-4, 0) ** 2) / 2e-4
                )
                share = share / (time - 1e-4)
            marks = [pp.make_label(name, "SET", value) for name, value in labels.items()]
            sequence.add_block(pp.make_delay(4e-4), *gradients(first - margin - here, (1e-4, 2e-4)), *marks)
            receiver = pp.make_adc(count, dwell=2e-5, delay=0 if ramps else 1e-4, system=system)
            sequence.add_block(receiver, *gradients(last - first, (flat, flat + 1e-4 * ramps)))
            positions.append(first + share[:, None] * (last - first))
            here = last + margin
    sequence.set_definition("FOV", list(view))
    sequence.write(str(path), check_timing=False)
    return positions


def write_philips(path, rows, **settings):
    """Writes a pair. A row is (type, (coil, sample) values, attributes), and a setting a value per echo."""
    names = "mix dyn card echo loca chan extr1 extr2 ky kz n aver sign rf grad enc rtop rr size offset"
    lines, data = ["# === DATA DESCRIPTION FILE ==="], b""
    for name, values in settings.items():
        lines += [f".  0  {echo}  0  {name}  :  {value}" for echo, value in enumerate(values)]
    for kind, samples, attributes in rows:
        for channel, coil in enumerate(np.atleast_2d(samples).astype("<c8")):
            row = {"sign": 1, "chan": channel, "size": coil.nbytes, "offset": len(data), **attributes}
            lines.append(f"  {kind} " + " ".join(str(row.get(name, 0)) for name in names.split()))
            data += coil.tobytes()
    path.write_text("\r\n".join([*lines, "# === END OF DATA VECTOR INDEX ===", ""]))
    path.with_suffix(".data").write_bytes(data)
    return path


def write_bruker(folder, readouts, name="fid", word="<i4", block=1024, **parameters):
    """Writes a scan of (coil, sample) readouts. A parameter is an array, or else a value as it is written."""
    lines = ["##TITLE=Parameter List", "$$ a comment"]
    for key, value in parameters.items():
        sizes, words = ", ".join(map(str, np.shape(value))), " \n".join(map(str, np.ravel(value)))
        lines.append(f"##${key}=( {sizes} )\n{words}" if sizes else f"##${key}={value}")
    (folder / "acqp").write_text("\n".join([*lines[:9], "##END="]))
    (folder / "method").write_text("\n".join([*lines[:2], *lines[9:], "$$ @vis= Method", "##END="]))
    stored = [np.ravel(each).astype(complex).view(float).astype(word).tobytes() for each in readouts]
    (folder / name).write_bytes(b"".join(each + bytes(-len(each) % block) for each in stored))
    return folder


def bruker_parameters(slices=1, **changes):
    """Those of axial slices of 16 x 24 pixels, from two coils."""
    return {
        "ACQ_dim": 2,
        "ACQ_size": [48, 16],
        "ACQ_obj_order": list(range(slices)),
        "ACQ_slice_offset": np.arange(slices),
        "ACQ_phase1_offset": [0] * slices,
        "ACQ_read_offset": [0] * slices,
        "GO_block_size": "Standard_KBlock_Format",
        "PVM_EncNReceivers": 2,
        "PVM_EncSteps1": np.arange(16) - 8,
        "PVM_Matrix": [24, 16],
        "PVM_AntiAlias": [1, 1],
        "PVM_Fov": [12, 8],
        "PVM_SliceThick": 1,
        "PVM_SPackArrNSlices": [slices],
        "PVM_SPackArrGradOrient": np.eye(3)[None],
    } | changes
