"""Leica LIF files, through the liffile package."""

from pathlib import Path
from typing import Any

from sparcom.errors import InputError
from sparcom.io.messages import damaged, require, sizes, unreadable
from sparcom.io.readers.arrays import Sliceable
from sparcom.io.stacks.planes import raw_array
from sparcom.io.stacks.scale import Scale
from sparcom.io.stacks.stack import Contents, Stack, translate
from sparcom.io.stacks.store import Store


def open_lif(path: Path) -> Contents:
    """Return the images of a LIF file as series. Mosaic tiles are positions."""
    liffile = require("liffile", path)

    def load(number: int) -> Stack:
        with liffile.LifFile(path) as file:
            return _stack(path, file.images[number])

    with liffile.LifFile(path) as file:
        labels = [f"{image.name}, {sizes(image.shape)}" for image in file.images]
    if not labels:
        raise unreadable(path, "it holds no images")
    return Contents("Leica LIF", dict(enumerate(labels)), load)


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
        store = Sliceable(image.asarray())

    axes = translate("".join(d if len(d) == 1 else "Q" for d in image.dims), {"M": "P"})
    steps = {
        axis: (abs(places[1] - places[0]), "s" if axis == "T" else "m")
        for axis in "TZYX"
        if len(places := image.coords.get(axis, ())) > 1
    }
    channels = tuple(
        channel.findtext("ChannelProperty[Key='DyeName']/Value") or channel.get("LUTName", "")
        for channel in image.xml_element.iterfind("Data/Image/ImageDescription/Channels/*")
    )
    return Stack(store, axes, (path,), Scale.of(steps, axes, channels))
