"""The front door: from k-space to an image in one call."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.mri.coils.receivers import CoilChoices
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.stages import Options, reconstruct_scan
from jaxbcs.mri.verification import doubts, verified
from jaxbcs.operators import as_operator
from jaxbcs.operators._arrays import as_array
from jaxbcs.solver.api import checked
from jaxbcs.tuning.presets import run_preset
from jaxbcs.tuning.task import Choices, Progress, Task


def reconstruct(
    kspace: ArrayLike | Scan,
    mask: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    preset: str = "auto",
    *,
    axes: str | Sequence[str] | None = None,
    centre: str | None = None,
    trajectory: ArrayLike | None = None,
    density: ArrayLike | None = None,
    image_shape: Sequence[int] | None = None,
    noise: ArrayLike | None = None,
    calibration: ArrayLike | None = None,
    spokes_per_frame: int | None = None,
    op: Any = None,
    joint: bool | None = None,
    sparsity: float | None = None,
    nu: float | None = None,
    iterations: int | None = None,
    patch: int | Sequence[int] | None = None,
    transform: ArrayLike | None = None,
    coils: int | None = None,
    map_sets: int | None = None,
    map_crop: float | None = None,
    reference: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Result:
    """Reconstructs an image, in the input's units, while learning the transform that sparsifies it.

    Args:
        kspace: Centred k-space, (y, x) or (coil, y, x) unless `axes` says otherwise; or a `Scan`.
        mask: True where measured. By default, where any coil is non-zero.
        maps: Coil sensitivities. By default ESPIRiT finds them.
        preset: "auto" finds its settings from the scan. "best" adds richer models, and takes longer.
            "paper" has the paper's fixed settings.
        axes: A name per axis of `kspace`, such as "slice,coil,y,x", from set, repetition, echo,
            slice, coil, time, z, y, x and sample.
        centre: Where frequency zero is, "middle" or "corner". Detected by default.
        trajectory: For non-Cartesian samples: (..., 2 or 3), in any usual unit.
        density: Their density compensation, if known.
        image_shape: The image that they encode, or that `op` takes if it does not say.
        noise: Noise-only readouts, (coil, sample), for whitening.
        calibration: Calibration lines that were kept apart, laid out as `kspace` but of any smaller size.
        spokes_per_frame: Bins the spokes of a golden-angle scan into frames of so many.
        op: Anything that `as_operator` takes, in place of MRI's encoding. `kspace` is then its
            measurements.
        joint: By default a slice's echoes, sets and frames are one problem. If true, all slices share
            one transform too. If false, each echo and each slice is solved on its own.
        sparsity: Overrides the kept fraction of the coefficients.
        nu: Overrides the weight of the data.
        iterations: Overrides the number of iterations on all samples.
        patch: Overrides the patch, which is 6x6 for a slice and 4x4x4 for a volume.
        transform: A W to start from, such as an earlier `result.transform`.
        coils: The most virtual coils to keep.
        map_sets: How many sets of maps to estimate, 1 or 2.
        map_crop: Estimated maps are zero where ESPIRiT's eigenvalue is below this.
        reference: The true image. It adds PSNR and HFEN to the history, and changes nothing else.
        progress: Called now and then with the fraction done and a label.

    >>> import jaxbcs, numpy as np
    >>> mask = jaxbcs.sampling.variable_density((32, 32), 2)
    >>> result = jaxbcs.reconstruct(jaxbcs.Fourier(mask).forward(np.tri(32)), mask)
    >>> result.image.shape, result.settings["preset"]
    ((32, 32), 'auto')
    """
    options = Options(
        Choices(preset, sparsity, nu, iterations, patch, _on_host(transform)),
        CoilChoices(coils, map_sets, map_crop),
        joint,
        _on_host(reference),
        progress or (lambda fraction, label: None),
    )
    layout: dict[str, Any] = {"mask": mask, "maps": maps, "axes": axes, "centre": centre, "noise": noise}
    layout |= {"trajectory": trajectory, "density": density, "spokes_per_frame": spokes_per_frame}
    layout["calibration"] = calibration
    if op is not None:
        unused = layout | vars(options.coils) | {"joint": joint or None}
        _refuse(unused, "op, which describes the measurements itself")
        result = _with_operator(as_operator(op, image_shape), _on_host(kspace), options)
    elif isinstance(kspace, Scan):
        unused = layout | {"image_shape": image_shape}
        _refuse(unused, "a Scan, which holds its own: give it to jaxbcs.io.read instead")
        result = reconstruct_scan(kspace, options)
    else:
        scan = as_scan(kspace, image_shape=image_shape, **layout)
        result = reconstruct_scan(scan, options)
        for fit in result.fits if scan.notes else ():  # the caller never sees this scan
            fit.settings["notes"] = list(scan.notes)
    for doubt in doubts(result):
        warnings.warn(doubt, stacklevel=2)
    return result


def _with_operator(op: Any, y: np.ndarray, options: Options) -> Result:
    op = checked(op, y)
    shape = jax.eval_shape(op.adjoint, y).shape
    task = Task(op, y, options.choices, shape, reference=options.reference, progress=options.progress)
    image, first, fit = run_preset(task)
    return Result(image, first, ("slice", "time", "z", "y", "x")[-len(shape) :], [verified(fit, None)])


def _refuse(arguments: dict[str, Any], reason: str) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise ValueError(f"{given[0]} cannot be given with {reason}")


def _on_host(array: Any) -> Any:
    return None if array is None else np.asarray(as_array(array))
