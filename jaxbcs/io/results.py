"""A saved result: flat named arrays, the same in .npz, .mat and .h5. docs/files.md lists them."""

import itertools
import json
from typing import Any

import numpy as np

from jaxbcs.io import formats
from jaxbcs.io.arrays import variables
from jaxbcs.io.sources import PathLike, companion, locate
from jaxbcs.mri.result import Fit, Result
from jaxbcs.mri.summary import distinct_fits, first_places
from jaxbcs.tuning.descent import Choice

FORMAT_VERSION = 3
VERSION_KEY = "jaxbcs_format"


def result_variables(result: Result) -> dict[str, Any]:
    """Returns the arrays and strings that hold a result."""
    held: dict[str, Any] = {
        VERSION_KEY: FORMAT_VERSION,
        "image": np.asarray(result.image),
        "zero_filled": np.asarray(result.zero_filled),
        "axes": ",".join(result.axes),
        "fits": np.array(first_places(result.fits)),
    }
    if result.maps is not None:
        held["estimated_maps"] = np.asarray(result.maps)
    if result.error_map is not None:
        held["error_map"] = np.asarray(result.error_map)
    held |= {f"times_{axis}": np.array(seconds, float) for axis, seconds in result.times.items()}
    for index, fit in distinct_fits(result.fits).items():
        fields = {
            "transform": np.asarray(fit.transform),
            "settings": json.dumps(fit.settings),
            "status": fit.status,
        }
        fields |= {f"history_{name}": np.asarray(values) for name, values in fit.history.items()}
        if fit.clusters is not None:
            fields["clusters"] = np.asarray(fit.clusters)
        if fit.choice is not None:
            fields |= {f"choice_{name}": np.asarray(values) for name, values in fit.choice._asdict().items()}
        held |= {f"fit{index}_{name}": value for name, value in fields.items()}
    return held


def load_result(path: PathLike) -> Result:
    """Reads a result that was written as .npz, .mat or .h5. Its transform can start another run."""
    path, _ = locate(path)
    with formats.blaming(path):
        kind = formats.detect(path)
        held = variables.load(path, kind) if kind in variables.MODULES else {}
        if VERSION_KEY not in held:
            raise ValueError(
                "it is not a saved result: only .npz, .mat and .h5 outputs hold the whole of one"
            )
        if (version := held[VERSION_KEY].item()) > FORMAT_VERSION:
            raise ValueError(
                f"it has result format {version}, newer than {FORMAT_VERSION}: upgrade jaxbcs to read it"
            )
        if version == 1:
            held = _from_format_1(held)
        numbers, axes = held["fits"].ravel().tolist(), tuple(held["axes"].item().split(","))
        stored = {number: _fit(_prefixed(held, f"fit{number}_")) for number in set(numbers)}
        fits = [stored[number] for number in numbers]
        # Format 2 differs only in never having a choice, an error map or times.
        times = {axis: tuple(seconds.ravel().tolist()) for axis, seconds in _prefixed(held, "times_").items()}
        optional = held.get("estimated_maps"), held.get("error_map")
        return Result(held["image"], held["zero_filled"], axes, fits, *optional, times)


def read_choice(path: PathLike) -> Choice:
    """Returns the choice of a saved result."""
    if (choice := load_result(path).choice) is None:
        raise ValueError(
            f"{path} holds no choice: it was saved in format 1 or 2, or made with the preset paper, "
            "--sparsity or --iterations"
        )
    return choice


def read_transform(source: PathLike) -> np.ndarray:
    """Returns a matrix W from a file: that of a saved result's first fit, or a plain array."""
    return companion(source, "transform", {})


def _from_format_1(held: variables.Variables) -> variables.Variables:
    """Format 1 had no maps, and stored every fit, with no list of them."""
    count = next(count for count in itertools.count(1) if f"fit{count}_transform" not in held)
    return held | {"fits": np.arange(count)}


def _fit(held: variables.Variables) -> Fit:
    choice: dict[str, Any] = {
        name: each if each.size > 1 else each.flat[0] for name, each in _prefixed(held, "choice_").items()
    }
    return Fit(
        transform=held["transform"],
        history={name: values.ravel() for name, values in _prefixed(held, "history_").items()},
        settings=json.loads(held["settings"].item()),
        status=held["status"].item(),
        clusters=held.get("clusters"),
        choice=Choice(**choice) if choice else None,
    )


def _prefixed(held: variables.Variables, prefix: str) -> variables.Variables:
    return {name.removeprefix(prefix): value for name, value in held.items() if name.startswith(prefix)}
