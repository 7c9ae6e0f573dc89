"""Layers from files, through sparcom's readers, and from the demo."""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import dask.array
import numpy as np

from sparcom.errors import InputError
from sparcom.io import Growing, SavedImage, describe, open_movie, read_image, write_image
from sparcom.io.readers.raw import raw_pair
from sparcom.napari._grid import LayerGrid, camera_pixel
from sparcom.napari._kept import (
    OPENED,
    RESULT,
    Kept,
    LayerData,
    channel_look,
    image_look,
    movie_look,
)

Source = str | list[str]

#: A file with more movies than this is likelier to have wrong labels than to be wanted whole.
_MOST_LAYERS = 16


def find_reader(path: Source) -> Callable[[Source], list[LayerData]] | None:
    """Return the reader, unless the source is a text file that describes no bare pixels."""
    first = Path(path if isinstance(path, str) else path[0])
    is_text = first.suffix.lower() in (".yaml", ".yml", ".inf")
    return None if is_text and raw_pair(first) is None else read_layers


def read_layers(source: Source, **given: Any) -> list[LayerData]:
    """Return a layer for an image that sparcom made, or a lazy one for each movie in a source."""
    picks = {name: value for name, value in given.items() if value is not None}
    name = Path(source if isinstance(source, str) else source[0]).name
    if isinstance(source, str) and not picks:
        with suppress(InputError):
            return list(_image_layers(read_image(source, mmap=True), name))
    try:
        return _movie_layers(source, name, picks)
    except InputError:
        if isinstance(source, str):  # a recording may be in the middle of a frame
            with suppress(InputError):
                return _movie_layers(Growing(source), f"{name}, unfinished", picks)
        raise


def _movie_layers(source: Source, name: str, picks: dict[str, Any]) -> list[LayerData]:
    choices = list(islice(_choices(source, picks), _MOST_LAYERS + 1))
    if len(choices) > _MOST_LAYERS:
        choices = [picks]  # opening that says which flags it takes
    try:
        return [_movie_layer(name, source, chosen) for chosen in choices]
    except InputError as error:
        if "--" in str(error):
            raise InputError(f"{error} The command sparcom view takes those flags.") from None
        raise


def demo_layers() -> list[LayerData]:
    """Return the movie of ``sparcom demo``."""
    from sparcom.demo import PIXEL_SIZE, demo_simulation  # slow to import, and seldom needed

    movie = demo_simulation().movie
    properties = LayerGrid.of_file(movie.shape, PIXEL_SIZE).placement() | movie_look(movie[0])
    return [(movie, properties | {"name": "Demo movie"}, "image")]


def _choices(source: Source, picks: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield each way to complete the picks, so that they single out one movie."""
    found = describe(source, **picks)
    if not found.needs or found.needs[0].startswith("--axes"):
        yield picks
    elif numbered := re.match(r"--(\w+) \(0 to (\d+)\)", found.needs[0]):
        for number in range(int(numbered[2]) + 1):
            yield from _choices(source, picks | {numbered[1]: number})
    else:
        for choice in found.choices:
            yield from _choices(source, picks | {"dataset": choice.rpartition(": ")[0]})


def _movie_layer(name: str, source: Source, picks: dict[str, Any]) -> LayerData:
    movie = open_movie(source, **picks)
    count, rows, columns = movie.shape
    data = dask.array.map_blocks(
        lambda block_id: movie[block_id[0] : block_id[0] + 1],
        chunks=((1,) * count, (rows,), (columns,)),
        meta=np.empty((0, 0, 0), movie.dtype),
        name=f"sparcom-{uuid.uuid4()}",
    )
    # The working folder may change before the movie is reconstructed.
    paths = _absolute(source) if isinstance(source, str) else list(map(_absolute, source))
    opened = {"source": paths, "picks": picks, "array": data.name, "name": name}
    labels = {key: f"{key} {value}" for key, value in picks.items() if key != "axes"}
    if "channel" in labels and movie.channel_name:
        labels["channel"] = movie.channel_name
    name = ", ".join([name, *labels.values()])
    properties = LayerGrid.of_file(movie.shape, movie.pixel_size).placement()
    properties |= movie_look(movie[count // 2])
    return data, properties | {"name": name, "metadata": {OPENED: opened}}, "image"


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))


def _image_layers(saved: SavedImage, name: str) -> Iterator[LayerData]:
    """Place a saved image, or each of its channels, as the reader would place its movie."""
    settings = saved.record.get("options", {})
    grid = LayerGrid.of_file((1, 1, 1), camera_pixel(saved, settings))
    stored = {key: value for key, value in vars(saved).items() if key != "image"}
    save = partial(write_image, planes=saved.image, overwrite=True, **stored)

    for number, channel in enumerate(saved.channels or [None]):
        image = saved.image if channel is None else saved.image[..., number, :, :]
        properties = grid.placement(grid.image_axes(image, saved, settings))
        properties |= image_look(image) | {"name": name, "metadata": {RESULT: Kept(image, save)}}
        if channel is not None:
            properties |= channel_look(number) | {"name": f"{name}, {channel}"}
        yield image, properties, "image"
