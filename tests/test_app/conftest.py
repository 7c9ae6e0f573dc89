import signal
import sys

import pytest
import tifffile

from sparcom import cli
from sparcom_ops import GaussianPSF
from sparcom_ops.simulation import filaments, simulate


@pytest.fixture(scope="session")
def blinking():
    """A small movie of filaments, which no test may change."""
    scene = simulate(filaments((24, 28), 4), (24, 28), GaussianPSF(1.1), frames=200)
    movie = scene.movie.round().astype("u2")
    movie.flags.writeable = False
    return movie


@pytest.fixture
def blinking_file(blinking, tmp_path):
    """The same movie as an ImageJ TIFF with 100 nm pixels, 20 ms apart."""
    path = tmp_path / "film é.tif"
    metadata = {"axes": "TYX", "unit": "um", "finterval": 0.02}
    tifffile.imwrite(path, blinking, imagej=True, resolution=(10, 10), metadata=metadata)
    return path


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs the command in this process and in a temporary folder: status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["sparcom", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            cli.main()
        return (ending.value.code or 0, *capsys.readouterr())

    return run
