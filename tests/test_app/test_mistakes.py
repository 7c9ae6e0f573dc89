"""Ordinary mistakes must not pass in silence."""

import shutil

import numpy as np
import pytest
import tifffile

import sparcom
from solvers import FISTA, Solver
from sparcom.io import read_image, write_image
from sparcom.preparation import PreparedMovie, prepare
from sparcom.quality import fidelity
from sparcom_ops import CovarianceFit, GaussianPSF, NonNegativeL1, PSFDiagonal
from tests.dense import close, sensing


def save_frames(folder, prefix, movie):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"{prefix}_{t}.tif" for t in range(len(movie))]
    for path, frame in zip(paths, movie, strict=True):
        tifffile.imwrite(path, frame)
    return paths


def test_a_pattern_that_the_shell_expands_is_checked_like_a_quoted_one(command, blinking, tmp_path):
    green, red = (save_frames(tmp_path / "run", name, blinking[:30]) for name in ("gfp", "rfp"))
    for paths, cause in (
        (green + red, "more than one sequence"),
        (green[:9] + green[12:], "missing"),
    ):
        status, _, err = command("reconstruct", *paths, "-o", "image.tif")
        assert (status, cause in err) == (2, True)
    average = shutil.copy(green[0], tmp_path / "run/average.tif")
    status, _, err = command("reconstruct", average, *sorted(green), "-o", "image.tif")
    assert (status, "Left out" in err) == (0, True)
    assert np.array_equal(
        tifffile.imread("image.tif"), sparcom.reconstruct(blinking[:30], quality=False).image
    )


def test_files_that_are_named_to_be_joined_are_all_used(command, blinking):
    names = ["film.tif", "film_1.tif", "film_2.tif"]
    for name, part in zip(names, np.split(blinking[:60], 3), strict=True):
        tifffile.imwrite(name, part)
    status, out, _ = command("reconstruct", *names, "--axes", "TYX", "-o", "image.tif")
    assert (status, "60 frames" in out) == (0, True)


def test_an_input_that_is_no_frame_is_not_dropped_in_silence(command, blinking, blinking_file):
    for name in ("a.npy", "b.npy"):
        np.save(name, blinking)
    status, _, err = command("reconstruct", blinking_file, "b.npy", "-o", "image.tif")
    assert (status, "Left out" in err, "b.npy" in err) == (0, True, True)
    status, _, err = command("reconstruct", "a.npy", "b.npy", "-o", "other.tif")
    assert (status, "give a folder as the output" in err) == (2, True)


def test_info_lists_every_flag_that_is_needed(command):
    metadata = {"axes": "TZCYX"}
    tifffile.imwrite("a.tif", np.ones((5, 3, 2, 8, 8), "u2"), imagej=True, metadata=metadata)
    _, out, _ = command("info", "a.tif")
    assert "--channel" in out
    assert "--z" in out


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"lam": 5}, "empty. Lower --lam"),
        ({"lam": 0.8, "quality": True}, "misses .*% of the movie's variance"),
        ({"smooth": 10}, "blurs by 10 camera pixels"),
        ({"pixel_size": 6.5}, "scale is probably wrong"),
        ({"pixel_size": 6500}, "scale is probably wrong"),
        ({"pixel_size": 100, "fwhm": 110}, "The given optics"),
    ],
)
def test_a_wrong_option_gets_one_warning(blinking, options, warning):
    with pytest.warns(sparcom.MovieWarning, match=warning) as caught:
        sparcom.reconstruct(blinking, **{"quality": False} | options)
    assert len(caught) == 1


@pytest.mark.slow
def test_time_stored_last_gets_a_hint(blinking):
    with pytest.warns(sparcom.MovieWarning) as caught:
        sparcom.reconstruct(np.moveaxis(blinking, 0, -1))
    assert any("--axes YXT" in str(warning.message) for warning in caught)


def test_inherited_settings_are_listed_and_can_be_overridden(command, blinking_file):
    first = ("--plain", "--pixel-size", 160, "--lam", 0.02, "--iterations", 300)
    assert command("reconstruct", blinking_file, "-o", "a.tif", *first)[0] == 0
    second = ("--settings", "a.tif", "--method", "likelihood", "--no-plain")
    status, _, err = command("reconstruct", blinking_file, "-o", "b.tif", *second)
    assert status == 0
    assert "used --method likelihood --factor 8 --pixel-size 160." in err
    assert "though the file says 100 nm" in err


def test_a_psf_in_the_wrong_units_or_scale_is_refused(blinking):
    class Peaked(GaussianPSF):
        def otf(self, rows, columns):
            return 7.6 * super().otf(rows, columns)

    with pytest.raises(ValueError, match="must sum to 1"):
        PSFDiagonal(Peaked(1.1), (8, 8))
    for psf, cause in ((Peaked(1.1), "must sum to 1"), (GaussianPSF(110), "in camera pixels")):
        with pytest.raises(sparcom.InputError, match=cause):
            sparcom.reconstruct(blinking, psf=psf, pixel_size=100)


def test_a_prepared_movie_serves_as_a_movie(blinking):
    def double(block):
        block.frames *= 2

    A = sensing(blinking.shape[1:], 2)
    doubled = CovarianceFit(A, PreparedMovie(blinking, [double]))
    assert close(doubled.v, 4 * CovarianceFit(A, blinking).v, 1e-5)
    result = sparcom.reconstruct(prepare(blinking), quality=False)
    assert fidelity(result.image, sparcom.reconstruct(blinking, quality=False).image) > 0.97
    with pytest.raises(TypeError, match=r"Assign it to block\.frames"):
        np.asarray(PreparedMovie(blinking, [lambda block: 2 * block.frames]))


def test_solvers_name_the_remedy(blinking):
    class Runaway(Solver):
        def setup(self, x0):
            return np.ones(self.f.v.size)

        def step(self, x):
            return np.inf * x

        def objective(self, x):
            return self.f(x)

    f = CovarianceFit(sensing(blinking.shape[1:], 2), blinking)
    with pytest.raises(FloatingPointError, match="Runaway diverged"):
        Runaway(f, 3, 0).solve()
    with pytest.raises(TypeError, match="use ADMM"):
        FISTA(f, [NonNegativeL1(1), NonNegativeL1(2)])


def test_an_array_is_written_with_no_further_arguments(rng, tmp_path):
    image = rng.random((4, 6), "float32")
    write_image(tmp_path / "a.tif", image)
    assert np.array_equal(read_image(tmp_path / "a.tif").image, image)
