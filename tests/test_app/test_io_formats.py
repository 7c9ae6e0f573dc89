"""The same movie reads equal however it was saved."""

import pickle
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile

from sparcom.errors import InputError
from sparcom.io import describe, open_movie, read_psf, spooled
from sparcom.io.sources import read_psf_step

MOVIE = np.random.default_rng(1).integers(1, 60_000, (11, 34, 21)).astype("uint16")
GREY = np.repeat(MOVIE[..., None], 3, axis=-1)


def tiff(pixels=MOVIE, name="movie.tif", **options):
    def write(folder):
        tifffile.imwrite(folder / name, pixels, **options)
        return folder / name

    return write


def page_by_page(name="movie.tif", **options):
    def write(folder):
        with tifffile.TiffWriter(folder / name) as file:
            for frame in MOVIE:
                file.write(frame, **options)
        return folder / name

    return write


def with_thumbnail(folder):
    path = tiff(metadata=None)(folder)
    tifffile.imwrite(path, MOVIE[0, ::4, ::4], append=True, subfiletype=1, metadata=None)
    return path


def after_thumbnail(folder):
    path = tiff(MOVIE[0, ::4, ::4], subfiletype=1, metadata=None)(folder)
    tifffile.imwrite(path, MOVIE, append=True, metadata=None)
    return path


def ome_set(folder, companion=False):
    """Three files whose names sort against the order of their frames."""
    parts = {"c.ome.tif": (0, 4), "b.ome.tif": (4, 8), "a.ome.tif": (8, 11)}
    root = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">{}</OME>'
    data = "".join(
        f'<TiffData FirstT="{a}" IFD="0" PlaneCount="{b - a}"><UUID FileName="{n}">{n}</UUID>'
        "</TiffData>"
        for n, (a, b) in parts.items()
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" '
        f'SizeX="21" SizeY="34" SizeC="1" SizeZ="1" SizeT="11">{data}</Pixels></Image>'
    )
    if companion:
        (folder / "set.companion.ome").write_text(root.format("set", image))
        image = '<BinaryOnly MetadataFile="set.companion.ome" UUID="set"/>'
    for name, (a, b) in parts.items():
        options = {"description": root.format(name, image), "photometric": "minisblack"}
        tifffile.imwrite(folder / name, MOVIE[a:b], metadata=None, **options)
    return folder / "b.ome.tif"


def frames(folder, suffix=".tif", **options):
    for number, frame in enumerate(MOVIE):
        if suffix == ".png":
            (folder / f"f{number}.png").write_bytes(imagecodecs.png_encode(frame))
        else:
            tifffile.imwrite(folder / f"f{number}.tif", frame, **options)
    return folder


def npy(pixels):
    def write(folder):
        np.save(folder / "movie.npy", pixels)
        return folder / "movie.npy"

    return write


def hdf5(userblock_size=None, **options):
    def write(folder):
        with h5py.File(folder / "movie.h5", "w", userblock_size=userblock_size) as file:
            file.create_dataset("run/frames", data=MOVIE, **options)
            file["dark"], file["times"] = MOVIE[0], np.arange(11.0)
        return folder / "movie.h5"

    return write


def mat(compress):
    def write(folder):
        variables = {
            "note": "text",
            "rate": 50.0,
            "frames": MOVIE.transpose(1, 2, 0),
            "s": {"a": 1},
        }
        scipy.io.savemat(folder / "movie.mat", variables, do_compression=compress)
        return folder / "movie.mat"

    return write


def mat73(**options):
    def write(folder):
        with h5py.File(folder / "movie.mat", "w", userblock_size=512) as file:
            file.create_dataset("frames", data=MOVIE.transpose(0, 2, 1), **options)
        with (folder / "movie.mat").open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return folder / "movie.mat"

    return write


def czi(folder, times=range(11)):
    writer = pytest.importorskip("pylibCZIrw.czi")
    with writer.create_czi(str(folder / "movie.czi")) as file:
        for t in times:
            file.write(MOVIE[t, :, :, None], location=(t, 0), plane={"T": t})
    return folder / "movie.czi"


FILES = {
    "shaped": tiff(),
    "plain": tiff(metadata=None),
    "untagged": tiff(truncate=True),
    "trailing 1": tiff(MOVIE[..., None]),
    "imagej frames": tiff(imagej=True, metadata={"axes": "TYX"}),
    "imagej slices": tiff(imagej=True, metadata={"axes": "ZYX"}),
    "imagej one directory": tiff(
        imagej=True, truncate=True, byteorder=">", metadata={"axes": "ZYX"}
    ),
    "imagej deflate": tiff(imagej=True, compression="zlib", metadata={"axes": "TYX"}),
    "ome": tiff(name="movie.ome.tif", metadata={"axes": "TYX"}),
    "ome set": ome_set,
    "ome set by folder": lambda folder: ome_set(folder).parent,
    "ome companion": lambda folder: ome_set(folder, companion=True),
    "ome image per page": page_by_page("movie.ome.tif"),
    "series per page": page_by_page(),
    "thumbnail": with_thumbnail,
    "thumbnail first": after_thumbnail,
    "bigtiff": tiff(bigtiff=True),
    "big-endian": tiff(byteorder=">"),
    "lzw": tiff(compression="lzw", predictor=True, rowsperstrip=5),
    "zstd big-endian": tiff(compression="zstd", byteorder=">"),
    "packbits": tiff(compression="packbits", metadata=None),
    "tiled": tiff(tile=(16, 16)),
    "rgb": tiff(GREY, photometric="rgb"),
    "rgb planar": tiff(np.moveaxis(GREY, -1, 1), photometric="rgb", planarconfig="separate"),
    "accents": tiff(name="mövie é [1].TIF"),
    "frames": frames,
    "frames lzw": lambda folder: frames(folder, compression="lzw"),
    "frames png": lambda folder: frames(folder, ".png"),
    "npy": npy(MOVIE),
    "npy big-endian": npy(MOVIE.astype(">u2")),
    "npy fortran": npy(np.asfortranarray(MOVIE)),
    "hdf5": hdf5(),
    "hdf5 user block": hdf5(userblock_size=1024),
    "hdf5 gzip": hdf5(compression="gzip", chunks=(4, 8, 8)),
    "mat": mat(compress=False),
    "mat compressed": mat(compress=True),
    "mat 7.3": mat73(),
    "mat 7.3 gzip": mat73(compression="gzip"),
    "czi": czi,
}


def check_equal(movie):
    assert (movie.shape, movie.dtype) == (MOVIE.shape, MOVIE.dtype)
    np.testing.assert_array_equal(movie, MOVIE)
    regions = [np.s_[2:9, 3:30, 5:6], np.s_[10:, :, :], np.s_[:, 7:9, :], np.s_[3:3, :, 1:]] * 2
    with spooled(movie) as cheap, ThreadPoolExecutor(4) as pool:
        assert cheap.cheap_regions
        for source in (movie, cheap):
            blocks = pool.map(lambda region, source=source: source.read(*region), regions)
            for region, block in zip(regions, blocks, strict=True):
                assert block.flags.c_contiguous
                np.testing.assert_array_equal(block, MOVIE[region], strict=True)
    if movie.portable:
        with pickle.loads(pickle.dumps(movie.crop(slice(1, 5)))) as copy:
            np.testing.assert_array_equal(copy, MOVIE[1:5])


@pytest.mark.parametrize("kind", FILES)
def test_file_reads_equal(kind, tmp_path):
    source = FILES[kind](tmp_path)
    with open_movie(source) as movie:
        check_equal(movie)
    assert set(movie.paths) == set(tmp_path.iterdir())
    assert movie.portable == (kind != "mat compressed")
    assert describe(source).needs == ()


@pytest.mark.parametrize("kind", FILES)
def test_truncation_is_never_misread(kind, tmp_path):
    """Wherever a file is cut, there is an error that names it, unless no pixel was lost."""
    source = FILES[kind](tmp_path)
    victim = max(sorted(tmp_path.iterdir()), key=lambda path: path.stat().st_size)
    whole = victim.read_bytes()
    for cut in [0, 3, 9, 130, *np.linspace(200, len(whole) - 1, 9).astype(int)]:
        victim.write_bytes(whole[:cut])
        try:
            with open_movie(source) as movie:
                outcome = np.asarray(movie)
        except InputError as error:
            outcome = str(error)
        if isinstance(outcome, str):
            assert victim.name in outcome or (source.is_dir() and ".ome.tif" in outcome)
        else:
            np.testing.assert_array_equal(outcome, MOVIE)


@pytest.mark.parametrize("kind", ["numpy", "strided", "memmap", "list", "h5py", "zarr", "dask"])
def test_array_reads_equal(kind, tmp_path):
    makers = {
        "numpy": lambda: MOVIE,
        "strided": lambda: np.asfortranarray(MOVIE[::-1].astype(">u2"))[::-1],
        "memmap": lambda: np.load(npy(MOVIE)(tmp_path), mmap_mode="r"),
        "list": lambda: list(MOVIE),
        "h5py": lambda: h5py.File(hdf5(chunks=(1, 34, 21))(tmp_path))["run/frames"],
        "zarr": lambda: pytest.importorskip("zarr").create_array(
            tmp_path / "movie.zarr", data=MOVIE, chunks=(4, 16, 16)
        ),
        "dask": lambda: pytest.importorskip("dask.array").from_array(MOVIE, chunks=(3, 20, 21)),
    }
    movie = open_movie(makers[kind]())
    check_equal(movie)
    assert movie.paths == ()


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "i4", "u8", "f2", "f4", "f8"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_types_are_kept(dtype, compression, tmp_path):
    pixels = (MOVIE % 200 - 100.0).astype("i2").astype(dtype)
    movie = open_movie(tiff(pixels, compression=compression, byteorder=">")(tmp_path))
    np.testing.assert_array_equal(np.asarray(movie), pixels, strict=True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
def test_imagej_file_above_4_gb(tmp_path):
    path, shape = tmp_path / "large.tif", (600, 2048, 2048)
    options = {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "ZYX"}}
    sparse = tifffile.memmap(path, shape=shape, dtype=">u2", **options)
    sparse[-1, -34:, -21:] = MOVIE[0]
    sparse.flush()
    del sparse
    movie = open_movie(path)
    assert movie.shape == shape
    np.testing.assert_array_equal(movie[-1, -34:, -21:], MOVIE[0])
    path.unlink()


def test_matlab_doubles_stored_as_integers(tmp_path):
    path = tmp_path / "movie.mat"
    scipy.io.savemat(path, {"m": MOVIE.transpose(1, 2, 0)})
    raw = bytearray(path.read_bytes())
    struct.pack_into("I", raw, 144, 6)  # The class becomes double, as MATLAB would write it.
    path.write_bytes(raw)
    expected = scipy.io.loadmat(path, mat_dtype=True)["m"].transpose(2, 0, 1)
    assert expected.dtype == "float64"
    np.testing.assert_array_equal(np.asarray(open_movie(path)), expected, strict=True)


@pytest.mark.parametrize("kind", ["ome set", "ome set by folder", "ome companion"])
def test_missing_file_of_a_set(kind, tmp_path):
    source = FILES[kind](tmp_path)
    (tmp_path / "c.ome.tif").unlink()
    with pytest.raises(InputError, match=r"of the 11 images.*other files of its set"):
        open_movie(source)


def test_missing_czi_frame(tmp_path):
    with pytest.raises(InputError, match="frames are missing"):
        open_movie(czi(tmp_path, times=[0, 1, 3, 4]))


@pytest.mark.parametrize(
    ("start", "module"),
    [(b"\xda\xce\xbe\x0a", "nd2"), (b"ZISRAWFILE", "pylibCZIrw.czi"), (b"\x70\0\0\0", "liffile")],
)
def test_missing_extra_is_named(start, module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "movie").write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=r'pip install "\.\[formats\]"'):
        open_movie(tmp_path / "movie")


@pytest.mark.parametrize("kind", ["imagej slices", "ome", "npy", "mat compressed", "mat 7.3"])
def test_psf_stack(kind, tmp_path):
    psf, pixel_size = read_psf(FILES[kind](tmp_path))
    np.testing.assert_array_equal(psf, MOVIE.astype(float), strict=True)
    assert pixel_size is None


def test_psf_is_found_by_name_and_checked(tmp_path):
    path = tmp_path / "psf.mat"
    scipy.io.savemat(path, {"beads": MOVIE, "PSF": MOVIE[0]})
    np.testing.assert_array_equal(read_psf(path)[0], MOVIE[0])
    scipy.io.savemat(path, {"a": MOVIE[0], "b": MOVIE[1]})
    with pytest.raises(InputError, match="name it psf"):
        read_psf(path)
    with pytest.raises(InputError, match="NaN"):
        read_psf(npy(np.full((5, 5), np.nan))(tmp_path))
    with pytest.raises(InputError, match="too much for a PSF"):
        read_psf(npy(np.ones((2, 3, 5, 5)))(tmp_path))


def test_import_is_light():
    code = "import sys, sparcom.io; print({'sparcom_ops', 'pylops', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("name", "metadata", "step"),
    [
        ("a.ome.tif", {"axes": "ZYX", "PhysicalSizeZ": 0.02}, 20),
        ("a.ome.tif", {"axes": "ZYX", "PhysicalSizeZ": 10, "PhysicalSizeZUnit": "nm"}, 10),
        ("a.ome.tif", {"axes": "ZYX", "PhysicalSizeZ": 1}, None),
        ("a.ome.tif", {"axes": "TYX", "PhysicalSizeZ": 0.02}, None),
        ("a.tif", {"axes": "ZYX", "spacing": 0.05, "unit": "um"}, 50),
        ("a.tif", {"axes": "ZYX", "spacing": 25, "unit": "um", "zunit": "nm"}, 25),
        ("a.tif", {"axes": "ZYX", "unit": "um"}, None),
    ],
)
def test_step_of_a_bead_stack(tmp_path, name, metadata, step):
    beads = np.ones((5, 8, 8), "uint16")
    tifffile.imwrite(tmp_path / name, beads, imagej=name == "a.tif", metadata=metadata)
    assert read_psf_step(tmp_path / name) == step
