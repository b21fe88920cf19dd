import csv
from importlib import import_module

import numpy as np
import pytest

import jaxbcs
from experiments import plain_numpy
from experiments.__main__ import EXPERIMENTS
from experiments.cases import PAPERS_ROW, table_row
from experiments.notebook import Notebook


@pytest.mark.parametrize("name", EXPERIMENTS)
@pytest.mark.usefixtures("quick_compile")
def test_an_experiment_writes_its_tables_and_resumes(name, tmp_path, capsys):
    run = import_module(f"experiments.{name}").run
    run(Notebook(tmp_path, quick=True))
    tables = {path: path.read_text() for path in tmp_path.glob("*.csv")}
    assert tables and "running" in capsys.readouterr().out
    for text in tables.values():
        assert all(row[1] or row[2] for row in csv.reader(text.splitlines()))
    run(Notebook(tmp_path, quick=True))
    assert "running" not in capsys.readouterr().out
    assert tables == {path: path.read_text() for path in tables}


@pytest.mark.parametrize("old", ["", "old\n"])
def test_a_table_replaces_only_its_own_place_in_the_docs(tmp_path, old):
    page = tmp_path / "page.md"
    page.write_text(f"<!-- a -->\n{old}<!-- end -->\n<!-- b -->\nkept\n<!-- end -->\n")
    Notebook(tmp_path, pages=(page,)).table("a", [{"x": 1.234}])
    assert (
        page.read_text()
        == "<!-- a -->\n| x |\n| --- |\n| 1.23 |\n<!-- end -->\n<!-- b -->\nkept\n<!-- end -->\n"
    )


def test_the_numpy_yardstick_is_the_same_algorithm():
    case = table_row(PAPERS_ROW, quick=True)
    ours = jaxbcs.solve(jaxbcs.A1(0.1), case.op, case.kspace, 2)[0].x
    assert np.linalg.norm(plain_numpy.a1(case.kspace, case.mask, [0.1, 0.1]) - ours) < 2e-3 * np.linalg.norm(
        ours
    )
