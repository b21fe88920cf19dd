"""The scores of many reconstructions, as a CSV file."""

import csv
import statistics
from pathlib import Path
from typing import Any

from jaxbcs.cli import messages
from jaxbcs.io.atomic import replacing

Row = dict[str, Any]  # a status and, where there is a reference, the scores

SCORES = ("PSNR", "SSIM", "NMSE")


def write(path: Path, rows: dict[str, Row]) -> None:
    """Writes a row for each file, and one of the means over the files, as fastMRI sums up a set."""
    scored = [row for row in rows.values() if SCORES[0] in row]
    if not scored and not path.exists():  # an earlier table must not outlive its images
        return
    means = {name: statistics.fmean(row[name] for row in scored) for name in SCORES if scored}
    count = f"{len(scored)} of {len(rows)} files"
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ("file", *SCORES, "status"), extrasaction="ignore")
        writer.writeheader()
        for name, row in (*rows.items(), ("mean", means | {"status": count})):
            writer.writerow({column: _cell(value) for column, value in (row | {"file": name}).items()})
    if scored:
        messages.fact("mean", f"{messages.scores(means)}, over {count}")
    messages.fact("table", path)


def _cell(value: float | str) -> str:
    return messages.printable(value, "utf-8") if isinstance(value, str) else f"{value:.6g}"
