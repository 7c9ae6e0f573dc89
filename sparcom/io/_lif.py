"""Leica LIF files, through the liffile package."""

from pathlib import Path
from typing import Any

from sparcom.errors import InputError
from sparcom.io._arrays import InMemory
from sparcom.io._axes import translate
from sparcom.io._calibration import nanometres, seconds
from sparcom.io._planes import raw_array
from sparcom.io._stack import Contents, Stack, Store, damaged, sizes
from sparcom.io._vendors import require


def open_lif(path: Path) -> Contents:
    """Return the images of a LIF file as series. Mosaic tiles are positions."""
    liffile = require("liffile", path)

    def load(number: int) -> Stack:
        with liffile.LifFile(path) as file:
            return _stack(path, file.images[number])

    with liffile.LifFile(path) as file:
        labels = [f"{image.name}, {sizes(image.shape)}" for image in file.images]
    if not labels:
        raise damaged(path, "it holds no images")
    return Contents("Leica LIF", labels, load)


def _stack(path: Path, image: Any) -> Stack:
    if image.is_flim:
        raise InputError(f"{image.name} in {path} holds photon times. Export its intensities.")
    block = image.memory_block
    if block.size < image.nbytes:
        raise damaged(path, f"frames of {image.name} are missing")
    store: Store
    if block.size == image.nbytes and "S" not in image.dims:
        store = raw_array(path, block.offset, image.shape, image.dtype)
    else:  # Colour images have their own order of samples, and padded rows.
        store = InMemory(image.asarray())

    def step(axis: str) -> float | None:
        positions = image.coords.get(axis, ())
        return abs(positions[1] - positions[0]) if len(positions) > 1 else None

    axes = translate("".join(d if len(d) == 1 else "Q" for d in image.dims), {"M": "P"})
    size = nanometres(step("Y"), "m"), nanometres(step("X"), "m")
    return Stack(store, axes, "Leica LIF", (path,), size, seconds(step("T"), "s"))
