"""Find the images in an HDF5 file, also behind links, and read them."""

import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError
from sparcom.io.messages import incomplete, printable
from sparcom.io.readers.arrays import axes_of
from sparcom.io.readers.hdf5.coverage import coverage_of, files_of
from sparcom.io.readers.mat import matlab_stack
from sparcom.io.stacks.planes import raw_array
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, Stack, rank
from sparcom.io.stacks.store import Box, Store

_IMARIS = (
    "{} is an Imaris file, which sparcom does not read. Export it as OME-TIFF in Imaris, or open "
    "it in Fiji through Bio-Formats and save it as TIFF."
)


class Datasets:
    """The numeric datasets that a file reaches, each under one name.

    Attributes
    ----------
    arrays : dict
        Shape and type by name. A dataset's own name comes before that of any link to it.
    own : list of str
        The names that are reached without a soft or external link.
    aliases : dict
        Further names, each with the one in `arrays` that it stands for.
    broken : dict
        The target of each link that leads nowhere.
    """

    def __init__(self, file: h5py.File, matlab: bool) -> None:
        self.arrays: dict[str, tuple[tuple[int, ...], str]] = {}
        self.aliases: dict[str, str] = {}
        self.broken: dict[str, str] = {}
        self._matlab = matlab
        self._seen: dict[tuple[str, int], str] = {}
        self._links: list[tuple[h5py.Group, str, str]] = []
        self._visit(file["/"], "")
        self.own = list(self.arrays)
        for group, name, key in self._links:  # The list grows as linked groups are visited.
            self._follow(group, name, key)

    def _visit(self, item: h5py.HLObject, key: str) -> None:
        place = (os.path.realpath(item.file.filename), h5py.h5o.get_info(item.id).addr)
        first = self._seen.setdefault(place, key)
        if first != key:
            self._add_aliases(key, first)
        elif isinstance(item, h5py.Group):
            for name in sorted(item, key=str):  # A name that is not UTF-8 comes as bytes.
                inner = f"{key}/{name}".lstrip("/")
                if isinstance(item.get(name, getlink=True), h5py.HardLink):
                    self._visit(item[name], inner)
                else:
                    self._links.append((item, name, inner))
        elif isinstance(item, h5py.Dataset) and self._is_numeric(item, key):
            kind = "bool" if item.attrs.get("MATLAB_class") == b"logical" else item.dtype.name
            self.arrays[key] = item.shape[::-1] if self._matlab else item.shape, kind

    def _follow(self, group: h5py.Group, name: str, key: str) -> None:
        try:
            item = group[name]
        except (KeyError, OSError, RuntimeError):  # The last is for links that form a loop.
            link = group.get(name, getlink=True)
            external = isinstance(link, h5py.ExternalLink)
            self.broken[key] = f"{link.path} in {link.filename}" if external else link.path
        else:
            self._visit(item, key)

    def _add_aliases(self, key: str, first: str) -> None:
        for name in self.arrays:
            if name == first or name.startswith(f"{first}/"):
                self.aliases[key + name.removeprefix(first)] = name

    def _is_numeric(self, dataset: h5py.Dataset, key: str) -> bool:
        if dataset.dtype.kind not in "biuf" or not dataset.shape:
            return False
        if not self._matlab:
            return True
        return key[0] != "#" and dataset.attrs.get("MATLAB_class") != b"char"


class Chunked(Store):
    """A dataset that HDF5 has to piece together. Its file is open only during a read."""

    portable = True

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        self._path = path
        self._key = dataset.name
        self.shape = dataset.shape
        self.dtype = dataset.dtype
        self.chunks = dataset.chunks or (1,) * (dataset.ndim - 2) + dataset.shape[-2:]

    def read(self, box: Box) -> NDArray:
        """Return the box, as HDF5 decodes it."""
        with h5py.File(self._path, "r") as file:
            return file[self._key][box]


def open_hdf5(path: Path, matlab: bool) -> Contents:
    """Return the datasets of an HDF5 file, or of a MATLAB 7.3 file, that could be images."""
    with h5py.File(path, "r") as file:
        found = Datasets(file, matlab)
        is_imaris = "DataSet/ResolutionLevel 0" in file
    if found.broken and not found.arrays:
        raise _broken_link(path, *next(iter(found.broken.items())))
    notes = tuple(
        f"The link {printable(key)} is left out, as its target {printable(target)} is missing."
        for key, target in found.broken.items()
    )

    def load(key: str) -> Stack:
        if key in found.broken:
            raise _broken_link(path, key, found.broken[key])
        with h5py.File(path, "r") as file:
            dataset = file[key]
            coverage = coverage_of(dataset)
            store = _store(dataset)
            paths = tuple(dict.fromkeys([path, *files_of(dataset)]))
            if matlab:  # MATLAB writes a variable whole, so blank frames are true ones.
                return matlab_stack(store, paths, coverage)
            axes, doubts = axes_of(dataset)
            fill = dataset.fillvalue
            return Stack(store, axes, paths, _scale(dataset), doubts, coverage, fill=fill)

    contents = Contents.of_arrays(path, "MATLAB 7.3" if matlab else "HDF5", found.arrays, load)
    own = [key for key in found.own if key in contents.labels and rank(found.arrays[key][0]) > 2]
    if found.broken and contents.default is None:
        # The movie may be what is missing, so a lone dark frame must not be read in its place.
        labels = {**contents.labels, **dict.fromkeys(found.broken, "a broken link")}
        contents = replace(contents, labels=labels, flat=False)
    return replace(
        contents,
        default=own[0] if len(own) == 1 else contents.default,
        notes=notes,
        aliases=found.aliases,
        refusal=_IMARIS.format(path) if is_imaris else "",
    )


def _broken_link(path: Path, key: str, target: str) -> InputError:
    return incomplete(f"{path} links {printable(key)} to {printable(target)}, which is missing")


def _store(dataset: h5py.Dataset) -> Store:
    path = Path(dataset.file.filename).absolute()  # Behind an external link, it is another file.
    properties = dataset.id.get_create_plist()
    for code, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path} is compressed with HDF5 filter {code}, which is not installed. Save it "
                "with gzip, or point HDF5_PLUGIN_PATH at the filter."
            )
    offset = dataset.id.get_offset()
    # A type such as a 12-bit integer takes conversion, even if it is stored contiguously.
    plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    if offset is None or not plain:
        return Chunked(path, dataset)
    return raw_array(path, offset, dataset.shape, dataset.dtype)


def _scale(dataset: h5py.Dataset) -> Scale:
    """Read the attribute that Fiji's HDF5 plugin and ilastik use: depth, height and width."""
    sizes = np.ravel(dataset.attrs.get("element_size_um", []))
    axes = {0: "", 1: "", 3: "XYZ"}.get(len(sizes), "XY")
    return Scale.of({axis: (size, "um") for axis, size in zip(axes, sizes[::-1], strict=False)})
