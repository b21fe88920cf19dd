"""How each public data set lays out its arrays, and how its files are told from others."""

import re
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxbcs.io.datasets import fastmri
from jaxbcs.io.formats import FASTMRI, HDF5, MATLAB, NUMPY
from jaxbcs.mri.grids import central, phase_ramp
from jaxbcs.mri.intake.arrays import amended, as_scan
from jaxbcs.mri.intake.axes import arrange, split_names
from jaxbcs.mri.intake.coil_data import spelt_out
from jaxbcs.mri.intake.contents import Contents
from jaxbcs.mri.intake.frames import binned
from jaxbcs.mri.intake.images import shaped_as
from jaxbcs.mri.intake.values import joined
from jaxbcs.mri.intake.variables import Variables
from jaxbcs.mri.scan import Scan


def _centred(kspace: np.ndarray, axes: str, _: Variables) -> Scan:
    """K-space by the usual convention. Where x comes first, it is the readout."""
    scan = as_scan(kspace, axes=axes, centre="middle", overwrite=True)
    return replace(scan, readout_axis=-1 if axes.startswith("x") else None)


def _unshifted(parts: np.ndarray, axes: str, held: Variables) -> Scan:
    """Real and imaginary parts in turn, whose plain inverse FFT is the image, wherever frequency zero is."""
    kspace = joined(parts[..., ::2], parts[..., 1::2]).astype(np.complex64, copy=False)
    y, x = grid = kspace.shape[1:3]
    energy = np.linalg.norm(kspace[:: 1 + len(kspace) // 16], axis=(0, 3))
    if (
        np.fft.fftshift(energy)[central(y, 5), central(x, 5)].sum()
        > energy[central(y, 5), central(x, 5)].sum()
    ):
        kspace = np.fft.fftshift(kspace, (1, 2))
    kspace *= phase_ramp(grid, (y // 2, x // 2))[..., None]
    return _centred(kspace, axes, held)


class Layout(NamedTuple):
    """A data set's files. The names of variables are patterns.

    Attributes:
        variable: The k-space.
        beside: A variable that marks these files. If there is none, they hold only k-space.
        lengths: What some of the axes may have.
        real: Whether k-space is stored as real numbers.
        build: Makes the scan, from k-space, its axes and all the variables.
        maps: Their variable, and its axes. Likewise `reference`.
        pads_masks: Whether its masks leave out the zeros with which k-space is padded.
    """

    name: str
    kind: str
    variable: str
    axes: str
    beside: str = ""
    lengths: Mapping[str, Container[int]] = {}
    real: bool = False
    build: Callable[[np.ndarray, str, Variables], Scan] = _centred
    maps: tuple[str, str] | None = None
    reference: tuple[str, str] | None = None
    pads_masks: bool = False


PLANE = {"y": range(16, 1025), "x": range(16, 1025)}
OF_FASTMRI = "ismrmrd_header|reconstruction_(rss|esc)|@acquisition"
OF_CMRXRECON = r"kspace_full|kspace_sub\d+|kus"

LAYOUTS = (
    Layout(FASTMRI, HDF5, "kspace", "slice,coil,y,x", OF_FASTMRI, build=fastmri.knee_or_brain),
    Layout(FASTMRI, HDF5, "kspace", "slice,y,x", OF_FASTMRI, build=fastmri.knee_or_brain),
    Layout("fastMRI prostate diffusion", HDF5, "kspace", "repetition,slice,coil,y,x", "coil_sens_maps",
           build=fastmri.diffusion, maps=("coil_sens_maps", "slice,coil,y,x")),
    Layout("fastMRI prostate", HDF5, "kspace", "average,slice,coil,y,x", "calibration_data",
           build=fastmri.prostate),
    Layout("fastMRI breast", HDF5, "kspace", "part,spoke,sample,coil,z", "temptv", {"part": [2]},
           real=True, build=fastmri.breast, reference=("temptv", "slice,time,y,x")),
    Layout("SKM-TEA", HDF5, "kspace", "slice,y,x,echo,coil", r"maps|target|masks\..*", PLANE | {"echo": [2]},
           maps=("maps", "slice,y,x,coil,map_set"), reference=("target", "slice,y,x,echo,map_set"),
           pads_masks=True),
    Layout("Calgary-Campinas", HDF5, "kspace", "slice,y,x,coil", lengths=PLANE | {"coil": range(4, 65, 2)},
           real=True, build=_unshifted),
    Layout("Calgary-Campinas", NUMPY, "array", "slice,y,x,coil", real=True, build=_unshifted,
           lengths={"slice": range(129, 257), "y": [256], "x": [256], "coil": [2]}),
    Layout("CMRxRecon", MATLAB, f"{OF_CMRXRECON}|kspace", "x,y,coil,slice,time",
           lengths=PLANE | {"coil": range(1, 65)}),
    Layout("CMRxRecon", MATLAB, OF_CMRXRECON, "x,y,coil,slice", lengths=PLANE | {"coil": range(1, 65)}),
    Layout("CMRxRecon", MATLAB, r"kspace_single_(full|sub\d+)", "x,y,slice,time"),
)  # fmt: skip


def recognised(contents: Contents, kind: str) -> Layout | None:
    """Returns the first layout that a file has, unless the file or the user named its axes."""
    array, others = contents.array, contents.beside.keys() - {contents.name}
    for layout in LAYOUTS if contents.axes is None else ():
        names = split_names(layout.axes)
        if (
            (layout.kind, len(names), layout.real) == (kind, array.ndim, np.isrealobj(array))
            and re.fullmatch(layout.variable, contents.name)
            and (any(re.fullmatch(layout.beside, name) for name in others) if layout.beside else not others)
            and all(array.shape[names.index(axis)] in usual for axis, usual in layout.lengths.items())
        ):
            return layout
    return None


def scan_of(contents: Contents, layout: Layout, own_frames: bool) -> Scan:
    """Returns the scan with its own maps and reference, and its spokes in the reference's frames if asked."""

    def own(entry: tuple[str, str] | None, *order: str) -> np.ndarray | None:
        if entry is None or entry[0] not in contents.beside:
            return None
        array, names = contents.beside[entry[0]], split_names(entry[1])
        if array.ndim != len(names):
            raise ValueError(
                f"{entry[0]} has shape {array.shape}, but in {layout.name} its axes are {entry[1]}"
            )
        return arrange(array, names, order)

    scan = layout.build(contents.array, layout.axes, contents.beside)
    if (maps := own(layout.maps, "slice", "map_set", "coil", "y", "x")) is not None:
        scan = amended(scan, maps=spelt_out(maps))
    reference = own(layout.reference, "map_set", "echo", "slice", "time", "y", "x")
    if reference is not None and (own_frames or not scan.readout):
        if scan.readout:
            scan = binned(scan, scan.kspace.shape[-1] // scan.readout // reference.shape[3])
        scan = replace(scan, reference=shaped_as(reference[0], scan.image_shape))
    if layout.name.startswith(FASTMRI):  # its marks leave no doubt
        return scan
    note = (
        f"{contents.name} {contents.array.shape} was taken as {layout.axes}: set the axes option if it is not"
    )
    return replace(scan, notes=(note, *scan.notes))


def fitted_mask(mask: np.ndarray, layout: Layout, scan: Scan) -> np.ndarray:
    """Returns one of the data set's own masks laid out as the scan is, and any other as it is."""
    if layout.axes.startswith("x,y") and mask.ndim <= 3 and mask.shape[:2] == scan.grid[:0:-1]:
        return mask.T
    if (
        layout.pads_masks
        and mask.ndim == 2
        and 1 not in mask.shape
        and np.less_equal(mask.shape, scan.grid[1:]).all()
    ):
        whole = np.zeros(scan.grid[1:], mask.dtype)
        whole[*map(central, whole.shape, mask.shape)] = mask
        return whole
    return mask
