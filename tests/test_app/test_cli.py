import csv
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

import sparcom
from solvers.learned.network import SHIPPED
from sparcom.io import read_record

QUICK = ("--factor", 2, "--iterations", 5, "--no-quality")
OWN_METHOD = """
import hashlib, itertools, signal, time
from solvers import FISTA
from sparcom_ops import NonNegativeL1

def mine(tile):
    return FISTA(tile.fit, NonNegativeL1(tile.weight), tile.iterations, tol=0)

def stuck(tile):
    print("solving", flush=True)
    time.sleep(60)

tiles = itertools.count()

def native(tile):
    if next(tiles):  # by the second window, the file is begun
        print("solving", flush=True)
        hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)  # one call of many minutes
    return mine(tile)

def interrupted(tile):
    time.sleep(0.5)
    signal.raise_signal(signal.SIGINT)  # on this thread, so it wakes no other
    time.sleep(60)
"""


def test_help_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "sparcom", "reconstruct", "--help"]
    run = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "--pixel-size" in run.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "pylops", "tifffile", "matplotlib"}


def test_the_command_equals_python_and_can_be_repeated(command, blinking, blinking_file):
    status, out, err = command(
        "reconstruct", blinking_file, "-o", "a.tif", "--no-drift", "--roi", "2:22,:", "--lam", 0.02
    )
    assert (status, err) == (0, "")
    assert "estimated from the movie" in out
    assert "nm by FRC" in out
    expected = sparcom.reconstruct(blinking, drift=False, roi=((2, 22), (0, 28)), lam=0.02).image
    assert np.array_equal(tifffile.imread("a.tif"), expected)
    assert command("reconstruct", blinking_file, "-o", "b.tif", "--settings", "a.tif")[0] == 0
    repeat = command("info", "a.tif")[1].split("sparcom ")[-1]
    assert command(*shlex.split(repeat))[0] == 0
    for name in ("b.tif", "image.tif"):
        assert np.array_equal(tifffile.imread(name), expected)


def test_the_command_runs_where_compiling_is_switched_off(blinking, blinking_file, tmp_path):
    words = ["reconstruct", blinking_file, "-o", tmp_path / "a.tif", "--no-quality"]
    run = subprocess.run(
        [sys.executable, "-m", "sparcom", *words],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "NUMBA_DISABLE_JIT is ignored" in run.stderr
    expected = sparcom.reconstruct(blinking, quality=False).image
    assert np.allclose(tifffile.imread(words[3]), expected, atol=1e-3 * expected.max())


def test_view_hands_the_movie_and_its_picks_to_the_plugin(command, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "sparcom.napari.view", lambda source, **picks: calls.append((source, picks["z"]))
    )
    assert command("view")[0] == command("view", "a.tif", "--z", 2)[0] == 0
    assert calls == [(None, None), ("a.tif", 2)]


def test_info_shows_what_was_understood(command, blinking_file):
    status, out, _ = command("info", blinking_file)
    assert status == 0
    assert "TYX" in out
    assert "100 nm" in out


def test_a_method_from_the_users_own_module(command, blinking, blinking_file):
    Path("own_method.py").write_text(OWN_METHOD)
    assert (
        command("reconstruct", blinking_file, "-o", "a.tif", "--method", "own_method:mine")[0] == 0
    )
    expected = sparcom.reconstruct(blinking, method="l1", quality=False).image
    assert np.array_equal(tifffile.imread("a.tif"), expected)


def test_frames_that_the_shell_expanded_are_one_movie_in_natural_order(command, blinking):
    for number, frame in enumerate(blinking[:30]):
        tifffile.imwrite(f"f{number}.tif", frame)
    assert command("reconstruct", *sorted(map(str, Path().glob("f*.tif"))), "-o", "a.tif")[0] == 0
    assert np.array_equal(
        tifffile.imread("a.tif"), sparcom.reconstruct(blinking[:30], quality=False).image
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--factor", "0"], "--factor must be"),
        (["--channel", "3"], "channel"),
        (["--settings", "none.tif"], "none.tif"),
    ],
)
def test_bad_input_is_one_line_and_status_two(command, blinking_file, words, message):
    status, out, err = command("reconstruct", blinking_file, "-o", "a.tif", *words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not Path("a.tif").exists()


def test_a_batch_goes_on_past_a_bad_file_and_resumes(command, blinking_file):
    shutil.copy(blinking_file, "one.tif")
    Path("two.tif").write_bytes(blinking_file.read_bytes()[:5000])
    shutil.copy(blinking_file, "three.ome.tif")
    words = ["reconstruct", "one.tif", "two.tif", "three.ome.tif", "-o", "out", *QUICK]
    status, out, err = command(*words)
    assert (status, sorted(os.listdir("out"))) == (2, ["one.tif", "summary.csv", "three.tif"])
    assert "2 done, 0 skipped, 1 failed" in out
    assert "two.tif" in err
    shutil.copy(blinking_file, "two.tif")
    status, out, _ = command(*words)
    assert status == 0
    assert "1 done, 2 skipped, 0 failed" in out
    status, _, err = command(*words, "--lam", 0.1)
    assert status == 2
    assert "not made with these settings" in err


def summary_rows():
    with open("out/summary.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_batch_sums_itself_up_and_names_the_movie_of_each_warning(command, blinking_file, rng):
    shutil.copy(blinking_file, "=1+1.tif")
    tifffile.imwrite("noise.tif", rng.poisson(100, (60, 16, 16)).astype("u2"))
    Path("bad.tif").write_text("no movie")
    flags = ["-o", "out/", "--method", "l1", "--factor", 4, "--workers", 1]
    status, out, err = command("reconstruct", "=1+1.tif", "noise.tif", "bad.tif", *flags)
    assert status == 2
    assert out.endswith("2 done, 0 skipped, 1 failed; 1 Good, 1 Poor\n")
    warned = [line for line in err.splitlines() if line.startswith("Warning")]
    assert warned
    assert all(line.startswith("Warning: noise.tif: ") for line in warned)

    good, poor, bad = rows = summary_rows()
    assert (good["Movie"], good["Output"], good["Verdict"]) == ("'=1+1.tif", "'=1+1.tif", "Good")
    assert (float(good["PSF FWHM"]), good["Unit"]) == (pytest.approx(268, abs=15), "nm")
    assert f"{float(good['Separation']):.3g} nm" in out
    assert (poor["Verdict"], poor["Unit"]) == ("Poor", "camera pixels")
    assert warned[0].removeprefix("Warning: noise.tif: ") in poor["Warnings"]
    assert (bad["Verdict"], "bad.tif" in bad["Warnings"]) == ("Failed", True)
    shown = command("info", "out/noise.tif")[1]
    assert all(
        re.search(rf"^{row}", shown, re.M) for row in ("Verdict +Poor", "Warning", "Methods")
    )

    assert command("reconstruct", "=1+1.tif", *flags)[1].endswith("1 skipped, 0 failed; 1 Good\n")
    assert summary_rows() == rows
    Path("out/summary.csv").write_text("my,notes")
    status, _, err = command("reconstruct", "=1+1.tif", *flags)
    assert (status, "summary.csv has no row" in err) == (0, True)
    assert Path("out/summary.csv").read_text() == "my,notes"


def test_changed_weights_are_noticed_by_a_batch_and_by_stored_settings(command, blinking_file):
    shutil.copy(SHIPPED, "mine.onnx")
    words = ["reconstruct", blinking_file, "--weights", "mine.onnx", "--method", "learned"]
    words += ["--roi", ":12,:12", "--no-quality", "--workers", 1]
    assert command(*words, "-o", "out/")[0] == 0
    assert "1 skipped" in command(*words, "-o", "out/")[1]
    repeat = ["reconstruct", blinking_file, "--settings", f"out/{blinking_file.name}"]
    assert "network" not in command(*repeat, "-o", "a.tif", "--no-quality")[2]

    with open("mine.onnx", "ab") as file:
        file.write(b"\x32\x01x")  # ONNX's field doc_string: the same network, in another file
    status, _, err = command(*words, "-o", "out/")
    assert (status, "weights have changed" in err) == (2, True)
    status, _, err = command(*repeat, "-o", "b.tif", "--no-quality")
    before, after = (read_record(name)["used"]["weights"] for name in ("a.tif", "b.tif"))
    assert status == 0
    assert f"with the network {before}, and this image with {after}" in err


def test_a_missing_output_is_a_usage_error(command, blinking_file):
    status, _, err = command("reconstruct", blinking_file)
    assert (status, "Missing option" in err) == (2, True)


def write_set(blinking, names):
    """Write a movie as an OME-TIFF in several files, each of which describes them all."""
    count, rows, columns = blinking.shape
    share = count // len(names)
    files = "".join(
        f'<TiffData FirstT="{n * share}" IFD="0" PlaneCount="{share}">'
        f'<UUID FileName="{name}">urn:uuid:{n}</UUID></TiffData>'
        for n, name in enumerate(names)
    )
    for n, name in enumerate(names):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{n}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint16" '
            f'DimensionOrder="XYCZT" SizeX="{columns}" SizeY="{rows}" SizeC="1" SizeZ="1" '
            f'SizeT="{count}">{files}</Pixels></Image></OME>'
        )
        part = blinking[n * share : (n + 1) * share]
        tifffile.imwrite(name, part, description=xml, metadata=None)


def test_a_batch_makes_one_image_of_a_split_set(command, blinking, blinking_file):
    write_set(blinking, ["cell.ome.tif", "cell_1.ome.tif"])
    words = ["reconstruct", "cell_1.ome.tif", "cell.ome.tif", blinking_file, "-o", "out"]
    status, out, err = command(*words, *QUICK)
    assert (status, sorted(os.listdir("out"))) == (
        0,
        ["cell.tif", blinking_file.name, "summary.csv"],
    )
    assert "2 done, 0 skipped, 0 failed" in out
    assert "cell_1.ome.tif is part of the same movie as cell.ome.tif" in err
    assert np.array_equal(*(tifffile.imread(path) for path in Path("out").glob("*.tif")))
    assert "0 done, 2 skipped, 0 failed" in command(*words, *QUICK)[1]


def test_a_batch_names_an_image_after_a_zarr_folder(command, blinking):
    zarr = pytest.importorskip("zarr")
    zarr.save_array("cell.ome.zarr", blinking)
    assert command("reconstruct", "cell.ome.zarr", "-o", "out/", *QUICK)[0] == 0
    assert sorted(os.listdir("out")) == ["cell.tif", "summary.csv"]


def test_a_batch_finds_the_home_folder_that_the_shell_left(command, blinking_file, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, os.getcwd())
    assert command("reconstruct", blinking_file, "--output=~/out/", "--no-quality")[0] == 0
    assert sorted(os.listdir()) == [blinking_file.name, "out"]
    assert sorted(os.listdir("out")) == [blinking_file.name, "summary.csv"]


def test_a_batch_never_writes_over_its_inputs(command, blinking_file):
    Path("b").mkdir()
    shutil.copy(blinking_file, "b")
    twin = Path("b", blinking_file.name)
    assert "both be written" in command("reconstruct", blinking_file, twin, "-o", "out")[2]
    assert "over or into" in command("reconstruct", twin, "-o", "b", "--overwrite")[2]
    assert twin.read_bytes() == blinking_file.read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.slow
def test_an_interrupt_ends_the_run_at_once_and_keeps_the_earlier_result(
    name, blinking_file, tmp_path
):
    (tmp_path / "own_method.py").write_text(OWN_METHOD)
    (tmp_path / "a.tif").write_text("earlier")
    words = [
        "reconstruct",
        blinking_file,
        "-o",
        "a.tif",
        "--overwrite",
        "--method",
        "own_method:stuck",
    ]
    with subprocess.Popen(
        [sys.executable, "-B", "-m", "sparcom", *words, "--workers", "2"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        assert run.stdout.readline() == "solving\n"
        run.send_signal(getattr(signal, name))
        _, errors = run.communicate(timeout=30)
    assert run.returncode == 128 + getattr(signal, name)
    assert "Traceback" not in errors
    assert (tmp_path / "a.tif").read_text() == "earlier"
    assert len(os.listdir(tmp_path)) == 3


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
@pytest.mark.slow
def test_an_interrupt_that_does_not_wake_the_main_thread_is_noticed(blinking_file, tmp_path):
    (tmp_path / "own_method.py").write_text(OWN_METHOD)
    words = [blinking_file, "-o", "a.tif", "--method", "own_method:interrupted", "--workers", "2"]
    run = subprocess.run(
        [sys.executable, "-m", "sparcom", "reconstruct", *words],
        cwd=tmp_path,
        timeout=50,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert run.returncode == 128 + signal.SIGINT
    assert not (tmp_path / "a.tif").exists()


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.slow
def test_an_interrupt_ends_a_long_native_call_and_leaves_no_file(name, blinking_file, tmp_path):
    (tmp_path / "own_method.py").write_text(OWN_METHOD)
    words = [blinking_file, "-o", "a.tif", "--method", "own_method:native", "--workers", "2"]
    words += ["--window", "100", "--no-quality"]
    with subprocess.Popen(
        [sys.executable, "-B", "-m", "sparcom", "reconstruct", *words],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        try:
            assert run.stdout.readline() == "solving\n"
            assert list(tmp_path.glob(".*.part"))
            time.sleep(0.2)  # for the call to begin
            run.send_signal(getattr(signal, name))
            assert run.wait(timeout=30) == 128 + getattr(signal, name)
        finally:
            run.kill()
    assert sorted(os.listdir(tmp_path)) == [blinking_file.name, "own_method.py"]


def test_a_blur_wider_than_the_field_is_refused(command, blinking_file):
    words = ["--smooth", 100000, "--pixel-size", 1, "--fwhm", 2.6]
    status, _, err = command("reconstruct", blinking_file, "-o", "a.tif", *words)
    assert status == 2
    assert "--smooth" in err


@pytest.mark.slow
@pytest.mark.parametrize(("method", "loads"), [("l1", False), ("mine:own", True)])
def test_a_framework_is_loaded_only_for_a_method_of_ones_own(tmp_path, method, loads):
    (tmp_path / "torch.py").write_text("print('framework'); raise SystemExit")
    words = [sys.executable, "-m", "sparcom", "reconstruct", "none.tif", "-o", "a.tif"]
    done = subprocess.run(
        [*words, "--method", method], cwd=tmp_path, capture_output=True, text=True
    )
    assert ("framework" in done.stdout) == loads
    assert ("none.tif" in done.stderr) != loads
