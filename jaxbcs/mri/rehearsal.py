"""Searching on a slab of a volume or a series, which has the same sampling and finds the same settings."""

import math
from dataclasses import replace

import numpy as np

from jaxbcs.mri.encoding import Encoding, encode
from jaxbcs.mri.grids import to_image
from jaxbcs.mri.margins import Margins
from jaxbcs.mri.readout import readout_axis
from jaxbcs.mri.tasks import task_of
from jaxbcs.tuning.descent import CHUNK
from jaxbcs.tuning.presets import run_preset
from jaxbcs.tuning.task import Task

LARGE = 2**18  # voxels: a smaller problem is searched sooner than a second one is compiled
SLAB, THINNEST = 1 / 8, 12  # of the readout, and in pixels: a few patches across


def rehearsed(task: Task, encoding: Encoding) -> Task:
    """Returns the task with the settings of its brightest slab across the readout, if that saves time."""
    scan, choices = encoding.scan, task.choices
    plain = choices.preset == "auto" and not (
        choices.sparsity or choices.iterations or choices.patch is not None
    )
    if not plain or len(task.shape) < 3 or math.prod(task.shape) < LARGE:
        return task
    if (axis := readout_axis(scan)) is None or (size := scan.grid[axis]) < 3 * THINNEST:
        return task
    thickness = max(2 * round(SLAB * size / 2), THINNEST)
    lines = np.moveaxis(scan.kspace[0], axis, -1)[:, scan.mask[0].take(0, axis)]
    profile = abs(to_image(lines, [-1])).sum((0, 1))
    start = int(np.convolve(profile, np.ones(thickness), "valid").argmax())
    slab, receivers = Margins(axis, size, slice(start, start + thickness)), encoding.receivers
    maps = None if receivers.maps is None else receivers.maps[slab.part]
    if maps is not None and not maps.any():
        return task
    part = encode(slab.removed(scan), replace(receivers, maps=maps, shading=None), axis)
    progress, choices = task.progress, replace(choices, iterations=CHUNK)  # the slab's image is not needed
    fit = run_preset(task_of([part], choices, progress=lambda done, label: progress(done / 4, label))).fit
    return replace(task, neighbour=fit, rehearsed=True) if fit.status == "ok" else task
