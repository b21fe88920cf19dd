"""How much `auto` loses against the best of a grid of fixed settings, over a few hundred problems."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import jaxbcs
from experiments.cases import data_folder
from experiments.notebook import Notebook
from experiments.simulation import anatomy, score
from experiments.sweep_cases import Case, cases

THRESHOLDS = 0.6 * 0.7 ** np.arange(16)  # over the image's peak
BALANCES = 3.0 ** np.arange(-2, 7)  # nu over the number of patches that hold a pixel
ITERATIONS = 6  # at each threshold


def run(notebook: Notebook) -> None:
    """Writes a row for each run, and a summary for each half of the scans."""
    every = list(cases(data_folder(notebook.quick)))
    rows = [measured(notebook, case) for case in (every[:2] if notebook.quick else every)]
    notebook.table("sweep-runs", rows)
    summary = []
    for half in dict.fromkeys(row["scans"] for row in rows):
        own = [row for row in rows if row["scans"] == half]
        for kind in (*dict.fromkeys(row["kind"] for row in own), "all"):
            losses = np.array([row["loss"] for row in own if kind in (row["kind"], "all")])
            figures = {"mean loss": losses.mean(), "mean, gains as 0": losses.clip(0).mean()}
            figures |= {"worst": losses.max(), "above 0.6": int((losses > 0.6).sum())}
            summary.append({"scans": half, "sampling": kind, "runs": len(losses), **figures})
    notebook.table(
        "sweep", [row for row in summary if row["scans"] == "judged on" or row["sampling"] == "all"]
    )


def measured(notebook: Notebook, case: Case) -> dict[str, Any]:
    """Returns the scores of `auto` and of the grid's best, which has the same coil maps."""
    results: list[jaxbcs.Result] = []

    def auto() -> jaxbcs.Result:
        with warnings.catch_warnings(action="ignore"):  # the table has the status
            results[:] = results or [jaxbcs.reconstruct(**case.given)]
        return results[0]

    name = f"{case.half} {case.name}"
    ours = notebook.measure(
        f"sweep {name}", lambda: {"dB": score(auto().image, case.truth), "status": auto().fits[0].status}
    )
    grid = notebook.measure(f"grid {name}", lambda: {"dB": best_fixed(case, auto())})
    row = {"scans": case.half, "kind": case.kind, "case": case.name, "auto": ours["dB"], "grid": grid["dB"]}
    return row | {"loss": float(grid["dB"] - ours["dB"]), "status": ours["status"]}


def best_fixed(case: Case, result: jaxbcs.Result) -> float:
    """Runs down the thresholds at each nu, split or not, and picks by the truth.

    It goes along each of the two only as far as the score rises.
    """
    op, y = _problem(case.given, result.maps)
    descent = partial(_best_threshold, op, y, case.truth, result)
    splits = (True, False) if np.iscomplexobj(y) and case.truth.ndim == 2 else (result.settings["split"],)
    scores = {(3, split): descent(BALANCES[3], split) for split in splits}
    for step in (1, -1):
        place, split = max(scores, key=scores.__getitem__)
        while 0 <= place + step < len(BALANCES) and (place + step, split) not in scores:
            scores[place + step, split] = descent(BALANCES[place + step], split)
            if scores[place + step, split] < scores[place, split] + 0.02:
                break
            place += step
    return max(scores.values())


def _best_threshold(
    op: Any, y: np.ndarray, truth: np.ndarray, result: jaxbcs.Result, balance: float, split: bool
) -> float:
    """A series' union starts from the transforms that `auto` learned, and anything else from the DCT."""
    patch, union = tuple(result.settings["patch"]), result.transform.ndim == 3
    stride, nu = ((patch[0], 1, 1), np.prod(patch[1:])) if union else (1, np.prod(patch))
    model: Any = partial(jaxbcs.Union, recluster=ITERATIONS) if union else jaxbcs.A4
    model = partial(
        model, patch=patch, stride=stride, nu=balance * nu, split=split, momentum=0.85, cg_iterations=3
    )
    state = jaxbcs.init(model(THRESHOLDS[0]), op, y, W=result.transform if union else None)
    inside, scores = anatomy(truth), []
    for eta in THRESHOLDS:
        state, _ = jaxbcs.solve(model(eta), op, y, ITERATIONS, state=state)
        image = np.asarray(state.x)
        scores.append(
            score(image if image.ndim == truth.ndim else np.linalg.norm(image, axis=0), truth, inside)
        )
        if scores[-1] < max(scores) - 0.3 and eta < 0.1:
            break
    return max(scores)


def _problem(given: dict[str, Any], maps: np.ndarray | None) -> tuple[Any, np.ndarray]:
    y = given["kspace"]
    if "op" in given:
        return given["op"], y
    if "trajectory" in given:
        op: Any = jaxbcs.NonCartesian(given["trajectory"].reshape(-1, 2), given["image_shape"])
        y = y.reshape(len(y), -1)
    else:
        op = jaxbcs.Fourier(given["mask"], ndim=2)
    if maps is None:
        return op, y[0]
    return (
        (jaxbcs.Sense(op, maps[..., None, :, :]), y.swapaxes(0, 1))
        if y.ndim == 4
        else (jaxbcs.Sense(op, maps), y)
    )
