"""The front door: from k-space to an image in one call."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.mri.coils.receivers import CoilChoices
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.stages import Options, reconstruct_scan, result_of
from jaxbcs.mri.verification import explained, warnings_of
from jaxbcs.operators import as_operator
from jaxbcs.operators._arrays import as_array
from jaxbcs.tuning import arguments, watched
from jaxbcs.tuning.descent import Choice
from jaxbcs.tuning.overrides import Overrides
from jaxbcs.tuning.watched import Progress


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
    choice: Choice | None = None,
    error_map: bool = False,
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

    It reads the scan's layout, finds the coil maps, and runs the steps of `recover` with a history.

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
            measurements. `recover` does the same as a pure function, and takes more.
        joint: By default a slice's echoes, sets and frames are one problem. If true, all slices share
            one transform too. If false, each echo and each slice is solved on its own.
        choice: An earlier `result.choice`, to repeat with no search.
        error_map: Whether to estimate each pixel's error too, as `result.error_map`.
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
        Overrides(preset, sparsity, nu, iterations, patch, _on_host(transform), choice, error_map),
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
    for warning in warnings_of(result):
        warnings.warn(warning, stacklevel=2)
    return result


def _with_operator(op: Any, y: np.ndarray, options: Options) -> Result:
    op, y, like = arguments.problem(op, y)  # type: ignore[assignment]
    hints = arguments.hints(like, y)  # type: ignore[arg-type]
    solved = watched.solve(op, y, hints, options.overrides, None, options.reference, options.progress)
    return result_of(solved.images, ("slice", "time", "z", "y", "x")[-like.ndim :], [explained(solved, None)])


def _refuse(arguments: dict[str, Any], reason: str) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise ValueError(f"{given[0]} cannot be given with {reason}")


def _on_host(array: Any) -> Any:
    return None if array is None else np.asarray(as_array(array))
