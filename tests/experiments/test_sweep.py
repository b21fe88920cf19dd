"""A seeded cut of the sweep, from the half of the scans that no constant was chosen on."""

import numpy as np

from experiments.notebook import Notebook
from experiments.sweep import measured
from experiments.sweep_cases import cases


def test_auto_stays_near_the_best_fixed_settings(data, tmp_path):
    # These scans have one coil and one size, so that little is compiled.
    scans = ("test_data_24", "rawkneedata", "I1")
    pool = [case for case in cases(data) if case.name.startswith(scans) and case.kind != "radial"]
    rows = [
        measured(Notebook(tmp_path), pool[i]) for i in np.random.default_rng(0).permutation(len(pool))[:8]
    ]
    losses = [row["loss"] for row in rows]
    assert np.mean(losses) < 0.25 and max(losses) < 0.8
    assert all(row["status"] == "ok" for row in rows)
