"""Dividing a scan into the problems that are solved one by one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxbcs.mri.scan import Scan

SERIES = ("set", "echo")  # the axes of a stack that are solved together, like frames


class Part(NamedTuple):
    """One problem, by indices into the scan's folded slice axis.

    Attributes:
        members: The echoes and sets of each slice. There are several slices only if they are joint.
        repetitions: The same for every repetition of each slice. They all share their coil maps.
    """

    members: Int[np.ndarray, "slice member"]
    repetitions: Int[np.ndarray, "slice repetition member"]


def parts_of(scan: Scan, joint: bool | None) -> list[Part]:
    """Returns a problem for each slice and repetition; one in all if `joint`; one for each echo if not."""
    index: np.ndarray = np.arange(len(scan.kspace))
    if joint is False:
        return [Part(one[0], one) for one in index.reshape(-1, 1, 1, 1)]
    names = list(scan.stack) or ["slice"]
    index = index.reshape(tuple(scan.stack.values()) or -1)
    series = [names.index(name) for name in SERIES if name in names]
    if scan.maps is not None and not _alike_along(scan.maps, index, series):
        series = []
    repeated = [names.index("repetition")] if "repetition" in names else []
    index = np.moveaxis(index, repeated + series, range(-len(repeated + series), 0))
    members = int(np.prod(index.shape[index.ndim - len(series) :]))
    index = index.reshape(-1, scan.stack.get("repetition", 1), members)
    if joint:
        return [Part(index.reshape(-1, members), index.repeat(index.shape[1], 0))]
    return [Part(one[None], place[None]) for place in index for one in place]


def as_series(scan: Scan, members: Int[np.ndarray, " member"]) -> Scan:
    """Returns these of the scan's slices as the frames of one. Each frame's echoes lie side by side."""

    def as_frames(array: np.ndarray, time: int) -> np.ndarray:
        if len(members) == 1:
            return array[first]
        array = np.moveaxis(array[members], 0, time)
        return array.reshape(1, *array.shape[: time - 1], -1, *array.shape[time + 1 :])

    def each_member(array: np.ndarray | None) -> np.ndarray | None:
        return array if array is None or len(array) == 1 else array.repeat(len(members), 0)

    first = slice(members[0], members[0] + 1)
    return replace(
        scan,
        kspace=as_frames(scan.kspace, 2),
        mask=as_frames(scan.mask, 1),
        maps=None if scan.maps is None else scan.maps[first],
        calibration=None if scan.calibration is None else scan.calibration[first],
        trajectory=each_member(scan.trajectory),
        density=each_member(scan.density),
        stack={},
        geometry=None,
        reference=None,
    )


def as_members(series: np.ndarray, count: int) -> np.ndarray:
    """Turns the (time, z, y, x) image of `as_series` into (member, time, z, y, x)."""
    return series.reshape(-1, count, *series.shape[1:]).swapaxes(0, 1)


def _alike_along(maps: np.ndarray, index: np.ndarray, axes: list[int]) -> bool:
    """Whether the user's maps are the same for all the slices that differ along these axes."""
    firsts = index[tuple(slice(0, 1) if axis in axes else slice(None) for axis in range(index.ndim))]
    return all(a == b or np.array_equal(maps[a], maps[b]) for a, b in np.broadcast(index, firsts))
