"""Reads seeded, randomly damaged files under caps on time and memory: python -m tests.io.fuzzing FOLDER COUNT

Each must give a finite scan, or a ValueError of a few lines that names the file.
"""

import re
import resource
import signal
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from jaxbcs import io
from tests.io import samples, vendors

SECONDS, BYTES = 5, 1 << 30  # of the processor's time for a file, and of memory beyond the libraries'
NUMBERS = (b"0", b"1", b"-1", b"7", b"3000", b"65535", b"99999999", b"1e30", b"nan", b"0.001", b"")
KSPACE = samples.fft(samples.phantom(8, 16) * samples.random(2, 1, 1))


class Stalled(BaseException):
    """Passes through the readers' own handlers."""


def damaged(content, rng):
    """Cuts the bytes short, drops some, overwrites some, or changes a number that is written out."""
    used = np.flatnonzero(np.frombuffer(content, np.uint8))  # not the padding
    at = int(rng.choice(used[: rng.choice([200, len(used)])]))
    numbers = list(re.finditer(rb"(?<=[ >(\[\n])-?[\d.]+(?=[ <,)\]\r\n])", content))
    kind = rng.integers(6)
    if kind == 0:
        return content[:at]
    if kind == 1:
        return content[:at] + content[at + rng.integers(1, 64) :]
    if kind < 4 and numbers:
        number, new = numbers[rng.integers(len(numbers))], NUMBERS[rng.integers(len(NUMBERS))]
        start, end = number.span()
        return content[:start] + new + content[end if b"\0" not in content else start + len(new) :]
    new = (rng.bytes(1), rng.bytes(4), b"\xff\xff", bytes(4))[rng.integers(4)]
    return content[:at] + new + content[at + len(new) :]


def damaging(path, *victims):
    """Returns a function that damages one of these files afresh, and gives the one to read."""
    sound = {victim: victim.read_bytes() for victim in victims or [path]}

    def damage(rng):
        chosen = rng.integers(len(sound))
        for index, (victim, content) in enumerate(sound.items()):
            victim.write_bytes(damaged(content, rng) if index == chosen else content)
        return path

    return damage


def damaging_ismrmrd(path, xml, records):
    """The same for an ISMRMRD file's header and records. The HDF5 around them is another library's."""

    def damage(rng):
        copies = [(head.copy(), traj.copy(), data) for head, traj, data in records]
        head, traj, _ = copies[rng.integers(len(copies))]
        kind = rng.integers(3 if traj.size else 2)
        if kind:
            target = (head.reshape(1) if kind == 1 else traj).view(np.uint8)
            target[rng.integers(len(target), size=2)] = rng.choice([0, 1, 8, 127, 255], 2)
        text = xml if kind else damaged(xml.encode(), rng).decode("ascii", "ignore").replace("\0", "")
        path.unlink(missing_ok=True)
        return samples.write_ismrmrd(path, text, copies)

    return damage


def targets(folder):
    times = {"Mode": 2, "RampupTime": 50, "FlattopTime": 100, "RampdownTime": 50, "DelaySamplesTime": 20}
    ramps = "".join(f'<ParamLong."alRegrid{name}"> {{ {value} 0 }}\n' for name, value in times.items())
    ramps += '<ParamDouble."aflRegridADCDuration"> { 160 0 }'
    epi = vendors.blocks(KSPACE, "PHASCOR")[4:5] + vendors.blocks(KSPACE, "PHASCOR", "REFLECT")[4:5]
    epi += vendors.blocks(KSPACE)[::2] + vendors.blocks(KSPACE, "REFLECT")[1::2]
    noise = vendors.measurement([vendors.block(KSPACE[:, 0], "NOISEADJSCAN")], (8, 8))
    scan = vendors.measurement(epi, (8, 8), 2, parameters=ramps)
    yield "twix", damaging(vendors.write_twix(folder / "a.dat", noise, scan))

    vendors.write_sequence(
        folder / "b.seq", [(0, [((-8, y, 0), (8, y, 0), 16, {"LIN": y + 4})]) for y in range(-4, 4)]
    )
    scan = vendors.measurement(vendors.blocks(KSPACE), (8, 8), settings='tSequenceFileName = "pulseq"')
    yield "Pulseq", damaging(vendors.write_twix(folder / "b.dat", scan), folder / "b.seq")

    rows = [("NOI", KSPACE[:, 0], {})] + [("STD", KSPACE[:, y], {"ky": y - 4}) for y in range(8)]
    settings = {"kx_range": ["-8 7"], "ky_range": ["-4 3"], "X-resolution": [8], "Y-resolution": [8]}
    path = vendors.write_philips(
        folder / "a.list", rows, kx_oversample_factor=[2], X_range=["-4 3"], **settings
    )
    yield "Philips", damaging(path, path, folder / "a.data")

    sizes = {"ACQ_size": [32, 8], "PVM_Matrix": [16, 8], "PVM_EncSteps1": np.arange(8) - 4}
    path = vendors.write_bruker(folder, 1e6 * KSPACE.swapaxes(0, 1), **vendors.bruker_parameters(**sizes))
    yield "Bruker", damaging(path / "fid", path / "acqp", path / "method", path / "fid")

    lines = samples.readouts(KSPACE)[::2] + samples.readouts(KSPACE, flags=[20])[2:6]
    yield (
        "ISMRMRD",
        damaging_ismrmrd(folder / "a.h5", samples.header((16, 8, 1), (8, 8, 1), lines=(7, 4)), lines),
    )
    paths = np.linspace(-0.5, 0.5, 16)[:, None] * [[[np.cos(angle), np.sin(angle)]] for angle in range(8)]
    spokes = [samples.readout(KSPACE[:, at], at, traj=paths[at], repetition=at // 4) for at in range(8)]
    yield (
        "spokes",
        damaging_ismrmrd(folder / "spokes.h5", samples.header((8, 8, 1), trajectory="radial"), spokes),
    )

    for suffix in (".cfl", ".npy", ".npz", ".nii", ".dcm", ".png"):
        io.write(path := folder / f"c{suffix}", samples.phantom(8, 16))
        yield suffix, damaging(path, *[path, folder / "c.hdr"] * (suffix == ".cfl"))


def outcome(path):
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    try:
        return "read" if np.isfinite(io.read(path).kspace).all() else "FAULT: not finite"
    except ValueError as error:
        clear = path.stem in str(error) and len(str(error)) < 600 and "MemoryError" not in str(error)
        return "refused" if clear else f"FAULT: {str(error)[:600]}"
    except (Exception, Stalled) as error:
        return f"FAULT: {error!r}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def stall(*_):
    raise Stalled


def main(folder, count):
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, stall)
    damages = dict(targets(folder))
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + BYTES, resource.RLIM_INFINITY))
    sound = True
    for name, damage in damages.items():
        outcomes = [outcome(damage(np.random.default_rng(seed))) for seed in range(count)]
        faults = {seed: text for seed, text in enumerate(outcomes) if text.startswith("FAULT")}
        print(name, Counter(text[:7] for text in outcomes), faults, flush=True)
        sound &= not faults and {"read", "refused"} <= set(outcomes)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2])))
