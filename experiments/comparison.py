"""The paper's table and its error maps."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import jaxbcs
from experiments.cases import PAPERS_ROW, ROWS, Case, data_folder, table_row
from experiments.methods import Method, methods
from experiments.notebook import Notebook, timed

PRINTED = {
    "zero-filling": 25.3,
    "Sparse MRI": 26.38,
    "PBDWS": 31.10,
    "PANO": 30.92,
    "DLMRI": 31.70,
    "A1": 31.94,
}
PRINTED_SECONDS = {"Sparse MRI": 251, "PBDWS": 797, "PANO": 400, "DLMRI": 3273, "A1": 243}
MAPPED = (PAPERS_ROW, "Cartesian 7x")


def run(notebook: Notebook) -> None:
    """Runs every method on every row."""
    known = methods(notebook.quick)
    cases = {row: table_row(row, notebook.quick) for row in (MAPPED if notebook.quick else ROWS)}
    cells = {
        (name, row): notebook.measure(f"{row} {name}", partial(_score, method, case))
        for row, case in cases.items()
        for name, method in known.items()
    }

    def column(figure: str, name: str) -> dict[str, np.ndarray]:
        return {row: cells[name, row][figure] for row in cases}

    printed = PRINTED if data_folder(notebook.quick) else {}  # comparable only on the paper's own scan
    notebook.table(
        "psnr", [{"method": n, **column("psnr", n), "printed, 2-D 7x": printed.get(n, "")} for n in known]
    )
    notebook.table("hfen", [{"method": name, **column("hfen", name)} for name in known])
    seconds = {name: np.median(list(column("seconds", name).values())) for name in known}
    times = [{"method": name, "over A1": seconds[name] / seconds["A1"]} for name in list(known)[1:]]
    for line in times:
        if (paper := PRINTED_SECONDS.get(line["method"])) is not None:
            line |= {"printed, over A1": paper / PRINTED_SECONDS["A1"]}
    notebook.table("seconds", times)
    for row in MAPPED:
        notebook.figure(
            f"errors-{row.replace(' ', '-')}", _error_maps(row, {name: cells[name, row] for name in known})
        )


def _score(method: Method, case: Case) -> dict[str, object]:
    image, seconds = timed(lambda: method(case.op, case.kspace))
    error = abs(abs(np.asarray(image)) - abs(case.reference))
    return {
        "psnr": case.psnr(image),
        "hfen": jaxbcs.hfen(image, case.reference),
        "seconds": seconds,
        "error": error,
    }


def _error_maps(row: str, cells: dict[str, dict[str, np.ndarray]]) -> Figure:
    figure = Figure((16, 4 * -(-len(cells) // 4)), layout="constrained")
    largest = np.quantile(cells["A1"]["error"], 0.9995)
    for index, (name, cell) in enumerate(cells.items()):
        axes = figure.add_subplot(-(-len(cells) // 4), 4, index + 1, title=f"{name}, {cell['psnr']:.2f} dB")
        shown = axes.imshow(cell["error"], cmap="inferno", vmin=0, vmax=largest)
        axes.set_axis_off()
    figure.colorbar(shown, ax=figure.axes, shrink=0.5, label="error of the magnitude (image peak 1)")
    figure.suptitle(row)
    return figure
