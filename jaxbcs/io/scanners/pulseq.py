"""Scans that ran a Pulseq sequence. Their header holds placeholders, and the .seq file the true encoding."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxbcs.io.scanners import pulseq_counters, pulseq_file, pulseq_grid
from jaxbcs.io.scanners.assembly import assemble
from jaxbcs.io.scanners.protocol import Protocol
from jaxbcs.io.scanners.pulseq_file import Event
from jaxbcs.io.scanners.readouts import Readout
from jaxbcs.mri.scan import Scan


def located(scan: Path, given: Path | None, name: str | None, signature: str | None) -> Path:
    """Returns the given .seq file, or one beside the scan: by its signature, or else by its name."""
    named = [
        path for path in (scan.with_suffix(".seq"), scan.with_name(name or "external.seq")) if path.is_file()
    ]
    others = (path for path in sorted(scan.parent.glob("*.seq")) if path.is_file())
    signed = (path for path in (*named, *others) if signature and _signature(path) == signature)
    sequence = given or next(signed, None) or next(iter(named), None)
    if sequence is None:
        raise ValueError(
            f"it is a Pulseq scan, and only its .seq file{f' ({name})' if name else ''} says where the "
            f"samples lie: put that beside it as {scan.with_suffix('.seq').name}, or name it with the "
            "sequence option (--sequence FILE)"
        )
    if signature and _signature(sequence) not in (None, signature):
        warnings.warn(
            f"the signature of {sequence.name} is not that of the sequence that the scan ran: "
            "if their gradients differ, the image is wrong",
            stacklevel=2,
        )
    return sequence


def assembled(
    acquired: Sequence[Readout],
    sequence: Path,
    header: Protocol,
    siemens: bool,
    notes: Sequence[str] = (),
    noise: Sequence[Readout] = (),
) -> Scan:
    """Returns the scan of these readouts, in their order of acquisition, as the sequence encoded them."""
    events, view = pulseq_file.load(sequence)
    notes = [*notes, f"the samples were placed by {sequence.name}"]
    if view is None:
        view = np.array(header.recon_view[::-1]) / 1000
        notes.append("the sequence defines no FOV, so the header's was taken")
    if not view[:2].all():
        raise ValueError(f"{sequence.name} defines no FOV: add that definition")
    runs, own_noise = _runs(acquired, events, sequence.name)
    parts = [(at, line) for at, event in enumerate(events) for line in event.lines()]
    planned, counting_notes = pulseq_counters.counted([events[at].part(line) for at, line in parts], view)
    planned, protocol, axes = pulseq_grid.placed(planned, view)
    placeable = siemens and not any(event.frequency for event in events)
    if placeable:
        notes.append(
            "the image is placed as the Pulseq interpreter's default orientation (XYZ in TRA) has it"
        )
    readouts = [
        plan._replace(
            samples=received[at].samples[:, line],
            counters=plan.counters._replace(repetition=plan.counters.repetition + run * len(events)),
            position=received[at].position,
            directions=received[at].directions[2 - axes] * placeable,
        )
        for run, received in enumerate(runs)
        for plan, (at, line) in zip(planned, parts, strict=True)
    ]
    shared = any(plan.imaging and plan.calibration for plan in planned)  # the labels REF and IMA together
    protocol = replace(protocol, noise_bandwidth=header.noise_bandwidth, calibration="embedded" * shared)
    return assemble([*readouts, *own_noise, *noise], protocol, [*notes, *counting_notes])


def _signature(sequence: Path) -> str | None:
    found = re.search(rb"^Hash ([0-9a-f]{32})", sequence.read_bytes()[-256:], re.MULTILINE)
    return found[1].decode() if found else None


def _runs(
    acquired: Sequence[Readout], events: Sequence[Event], name: str
) -> tuple[list[list[Readout]], list[Readout]]:
    """Returns a readout for each event in each run of the sequence, and the noise that the scanner added."""
    lengths = np.array([len(event.positions) for event in events])
    labelled = any(event.labels.get("NOISE") for event in events)
    played = [readout for readout in acquired if labelled or not readout.noise]
    ends = np.cumsum([0, *(readout.samples.shape[1] for readout in played)])
    runs = int(ends[-1] // lengths.sum())
    bounds = np.cumsum([0, *np.tile(lengths, runs)])
    if not runs or bounds[-1] != ends[-1] or not np.isin(bounds, ends).all():
        raise ValueError(
            f"it has {len(played)} readouts with {ends[-1]} samples in all, but {name} plays {len(events)} "
            f"with {lengths.sum()}: that is another .seq file, or the scan was cut short"
        )
    joined = []  # the scanner splits a long readout into several
    for first, last in pairwise(np.searchsorted(ends, bounds)):
        joined.append(
            played[first]._replace(samples=np.hstack([each.samples for each in played[first:last]]))
        )
    added = [] if labelled else [readout for readout in acquired if readout.noise]
    return [joined[start : start + len(events)] for start in range(0, len(joined), len(events))], added
