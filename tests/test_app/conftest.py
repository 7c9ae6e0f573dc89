import pytest
import tifffile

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
