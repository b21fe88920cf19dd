"""The front door: from k-space to an image in one call."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxbcs.mri.encoding import encode
from jaxbcs.mri.intake.arrays import as_scan
from jaxbcs.mri.readout import split_readout
from jaxbcs.mri.result import Result
from jaxbcs.mri.scan import Scan
from jaxbcs.mri.tasks import patch_for, task_of
from jaxbcs.operators import Operator
from jaxbcs.solver.api import checked
from jaxbcs.tuning.presets import Solution, check_choices, run_preset
from jaxbcs.tuning.task import Progress, Task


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
    op: Operator | None = None,
    joint: bool = False,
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
        axes: A name per axis of `kspace`, such as "slice,coil,y,x", from slice, coil, time, z, y, x
            and sample.
        centre: Where frequency zero is, "middle" or "corner". Detected by default.
        trajectory: For non-Cartesian samples: (..., 2 or 3), in cycles per field of view.
        density: Their density compensation, if known.
        image_shape: The image that they encode.
        noise: Noise-only readouts, (coil, sample), for whitening.
        op: Any operator, in place of MRI's. `kspace` is then its measurements.
        joint: Whether slices share one transform.
        sparsity: Overrides the kept fraction of the coefficients.
        nu: Overrides the weight of the data.
        iterations: Overrides the number of iterations on all samples.
        patch: Overrides the patch: 6x6 for a slice, 4x4x4 for a volume or a series.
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
    check_choices(preset, sparsity, nu, iterations)
    layout = {"mask": mask, "maps": maps, "axes": axes, "centre": centre, "trajectory": trajectory}
    layout |= {"density": density, "image_shape": image_shape, "noise": noise}
    coil_options = {"coils": coils, "map_sets": map_sets, "map_crop": map_crop}
    choices: dict[str, Any] = {"preset": preset, "sparsity": sparsity, "nu": nu}
    choices |= {"iterations": iterations, "patch": patch}
    choices |= {"transform": None if transform is None else np.asarray(transform)}
    choices |= {"reference": None if reference is None else np.asarray(reference)}
    choices |= {"progress": progress or (lambda fraction, label: None)}
    if op is not None:
        _refuse(
            layout | coil_options | {"joint": joint or None}, "op, which describes the measurements itself"
        )
        result = _with_operator(op, np.asarray(kspace), **choices)
    elif isinstance(kspace, Scan):
        _refuse(layout, "a Scan, which holds its own: give it to jaxbcs.io.read instead")
        result = _with_scan(kspace, joint, coil_options, **choices)
    else:
        result = _with_scan(as_scan(kspace, **layout), joint, coil_options, **choices)  # type: ignore[arg-type]
    for index, fit in enumerate(result.fits):
        if fit.status != "ok":
            warnings.warn(f"result.fits[{index}] is not to be trusted: {fit.status}", stacklevel=2)
    return result


def _refuse(arguments: dict[str, Any], reason: str) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise ValueError(f"{given[0]} cannot be given with {reason}")


def _with_operator(op: Operator, y: np.ndarray, patch: Any, **choices: Any) -> Result:
    op = checked(op, y)
    shape = jax.eval_shape(op.adjoint, y).shape
    image, first, fit = run_preset(Task(op, y, patch_for(shape, patch), **choices))
    return Result(image, first, ("slice", "time", "z", "y", "x")[-len(shape) :], [fit])


def _with_scan(
    whole: Scan, joint: bool, coil_options: dict[str, Any], reference: Any, progress: Progress, **choices: Any
) -> Result:
    if reference is not None and reference.shape != whole.image_shape:
        raise ValueError(
            f"reference has shape {reference.shape}, but the image has shape {whole.image_shape}"
        )
    scan, undo = split_readout(whole) or (whole, None)
    count, devices = len(scan.kspace), jax.local_devices()
    groups = [list(range(count))] if joint else [[index] for index in range(count)]
    done, double = np.zeros(len(groups)), jax.dtypes.canonicalize_dtype(float) == np.float64
    if undo or reference is None or reference.size != np.prod([count, scan.kspace.shape[2], *scan.grid]):
        reference = None  # the solver's image is not the finished one, pixel for pixel

    def solve(number: int) -> Solution:
        def report(fraction: float, label: str) -> None:
            done[number] = fraction
            progress(float(done.mean()), label)

        slices = groups[number]
        encodings = [encode(scan, slices[0], **coil_options)]
        alike = coil_options | {name: encodings[0].settings[name] for name in ("coils", "map_sets")}
        encodings += [encode(scan, index, **alike) for index in slices[1:]]
        sharing = max(k for k in range(1, len(devices) + 1) if len(slices) % k == 0)
        task = task_of(scan, slices, encodings, devices=tuple(devices[:sharing]), progress=report, **choices)
        if reference is not None and "set" not in encodings[0].axes:
            shape = jax.eval_shape(task.op.adjoint, task.y).shape
            task = replace(task, reference=reference.reshape(count, -1)[slices].reshape(shape))
        image, first, fit = run_preset(task)
        image, first = (
            np.stack(
                [each.image(x) for each, x in zip(encodings, np.split(images, len(slices)), strict=True)]
            )
            for images in (image, first)
        )
        return Solution(
            image, first, replace(fit, settings=fit.settings | encodings[0].settings | {"joint": joint})
        )

    def solve_on_own_device(number: int) -> Solution:
        with jax.default_device(devices[number % len(devices)]), jax.enable_x64(double):
            return solve(number)

    if len(devices) == 1 or len(groups) == 1:
        solutions = [solve(number) for number in range(len(groups))]
    else:  # each slice takes its own course through the search, so a thread drives each device
        with ThreadPoolExecutor(len(devices)) as pool:
            solutions = list(pool.map(solve_on_own_device, range(len(groups))))
    images, firsts, fits = zip(*solutions, strict=True)
    image, first = (whole.finish((undo or np.asarray)(np.concatenate(parts))) for parts in (images, firsts))
    return Result(image, first, whole.image_axes, fits)
