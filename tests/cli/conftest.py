from types import SimpleNamespace

import numpy as np
import pytest

from jaxbcs.cli import main
from tests.io.samples import fft, phantom


@pytest.fixture
def jaxbcs(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in a folder that holds a small scan and its image."""
    monkeypatch.chdir(tmp_path)
    np.save("image.npy", phantom())
    np.save("full.npy", fft(phantom()))

    def run(line):
        status = main(line.split())
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return run
