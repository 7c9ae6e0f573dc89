"""Write small files as microscope software does, from the formats' public descriptions."""

import json
import struct

import h5py
import numpy as np
import pytest

OME = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{}</OME>'
PADDING = bytes(600)  # What is left, after a crash, of the room that a recorder reserved.


def page(at, frame, metadata, last, description=None):
    """Return a page that starts at this offset, and the offset of its pixels.

    As in Micro-Manager, 13 tags put the pixels 162 bytes into any page but a file's first. That
    also has a `description`, which is given by its offset and its length.
    """
    text = json.dumps(metadata).encode().ljust(64)
    pixels = at + 6 + 12 * (13 + bool(description))
    end = pixels + frame.nbytes
    resolution = struct.pack("<4I", 0, 1, 0, 1)
    tags = [(256, 4, 1, frame.shape[1]), (257, 4, 1, frame.shape[0]), (258, 3, 1, 16)]
    tags += [(259, 3, 1, 1), (262, 3, 1, 1)]
    tags += [(270, 2, description[1], description[0])] if description else []
    tags += [(273, 4, 1, pixels), (277, 3, 1, 1), (278, 3, 1, frame.shape[0])]
    tags += [(279, 4, 1, frame.nbytes), (282, 5, 1, end), (283, 5, 1, end + 8), (296, 3, 1, 3)]
    tags += [(51123, 2, len(text), end + len(resolution))]
    table = b"".join(struct.pack("<HHII", *tag) for tag in tags)
    after = frame.tobytes() + resolution + text
    following = struct.pack("<I", 0 if last else pixels + len(after))
    return struct.pack("<H", len(tags)) + table + following + after, pixels


def micromanager(folder, images, per_file=99, crashed=False, prefix="cell", ome="all", **plan):
    """Write images, given by (channel, slice, frame, position), and return the files.

    With ``ome="last"``, only the last file has the OME-XML, and the others point to it.
    """
    folder.mkdir(exist_ok=True)
    files = {}
    for position in sorted({place[3] for place in images}):
        places = [place for place in images if place[3] == position]
        for part, first in enumerate(range(0, len(places), per_file)):
            counter = f"_{part}" if part else ""
            files[f"{prefix}_MMStack_Pos{position}{counter}.ome.tif"] = places[first:][:per_file]
    counts = (np.max(list(images), axis=0) + 1).tolist()
    summary = dict(zip(("Channels", "Slices", "Frames", "Positions"), counts, strict=True))
    summary |= {"MicroManagerVersion": "2.0.3", "Prefix": prefix, "PixelSize_um": 0.1, **plan}
    summary = json.dumps(summary).encode().ljust(200)
    for name, places in files.items():
        xml = _ome_xml(files, counts[3])
        if ome == "last" and name != list(files)[-1]:
            xml = OME.format(f'<BinaryOnly MetadataFile="{list(files)[-1]}" UUID="a"/>')
        xml = f'<?xml version="1.0"?>{xml}\0'.encode()
        entries = len(places) + 3 * crashed
        start = 40 + len(summary) + 8 + 20 * entries
        end = start + 12 + sum(len(page(0, images[place], {}, False)[0]) for place in places)
        body = index = b""
        for place in places:
            index += struct.pack("<5I", *place, start + len(body))
            description = None if body else (0, 0) if crashed else (end, len(xml))
            last = place == places[-1] and not crashed
            body += page(start + len(body), images[place], {}, last, description)[0]
        marks = (54773648, 40 + len(summary), 483765892, 0, 99384722, 0, 2355492, len(summary))
        head = b"II*\0" + struct.pack("<9I", start, *marks) + summary
        head += struct.pack("<II", 3453623, entries) + index.ljust(20 * entries, b"\0")
        (folder / name).write_bytes(head + body + (PADDING if crashed else xml))
    return [folder / name for name in files]


def _ome_xml(files, positions):
    images = ""
    for position in range(positions):
        names = [name for name, places in files.items() if places[0][3] == position]
        data = "".join(f'<TiffData><UUID FileName="{name}">a</UUID></TiffData>' for name in names)
        images += f"<Image><Pixels>{data}</Pixels></Image>"
    return OME.format(images)


def in_time(movie):
    """Return a plain movie as the images of `micromanager`."""
    return {(0, 0, time, 0): frame for time, frame in enumerate(movie)}


def ndtiff(folder, images, per_file=99, crashed=False, labelled=True, **summary):
    """Write a list of (axes, image) with its index, and return the TIFF files."""
    folder.mkdir(exist_ok=True)
    summary = json.dumps({"DateAndTime": "noon", **summary}).encode().ljust(100)
    paths = []
    index = b""
    for part, first in enumerate(range(0, len(images), per_file)):
        name = f"run_NDTiffStack{f'_{part}' if part else ''}.tif"
        content = b"II*\0" + struct.pack("<6I", 28 + len(summary), 483729, 3, 0, 2355492, 100)
        content += summary
        own = images[first:][:per_file]
        for number, (axes, frame) in enumerate(own, 1):
            last = number == len(own) and not crashed
            written, pixels = page(len(content), frame, {"Axes": axes} if labelled else {}, last)
            content += written
            for text in (json.dumps(axes), name):
                index += struct.pack("<I", len(text)) + text.encode()
            index += struct.pack("<8I", pixels, *frame.shape[::-1], 1, 0, 0, 0, 0)
        paths.append(folder / name)
        paths[-1].write_bytes(content + PADDING * crashed)
    (folder / "NDTiff.index").write_bytes(index + PADDING * crashed)
    return paths


def picasso(folder, movie):
    frames, height, width = movie.shape
    (folder / "movie.raw").write_bytes(movie.tobytes())
    (folder / "movie.yaml").write_text(
        f"Byte Order: '{movie.dtype.str[0]}'\nCamera: Andor\nData Type: {movie.dtype.name}\n"
        f"Frames: {frames}\nHeight: {height}\nPixelsize: 130\nWidth: {width}\n"
    )
    return folder / "movie.raw"


def dax(folder, movie):
    frames, height, width = movie.shape
    order = "big" if movie.dtype.str[0] == ">" else "little"
    (folder / "movie.dax").write_bytes(movie.tobytes())
    (folder / "movie.inf").write_text(
        f"binning = 1 x 1\ndata type = 16 bit integers (binary, {order} endian)\n"
        f"frame dimensions = {width} x {height}\nnumber of frames = {frames}\nx_start = 1\n"
    )
    return folder / "movie.dax"


def ome_zarr(folder, pixels, axes="tyx", version="0.5", key="", **options):
    """Write an image with two levels, pixels of 110 nm and frames of 20 ms."""
    zarr = pytest.importorskip("zarr")
    path = folder / "movie.ome.zarr"
    root = zarr.open_group(path, mode="a", zarr_format=3 if version == "0.5" else 2)
    group = root.require_group(key) if key else root
    options.setdefault("chunks", (1,) * (pixels.ndim - 2) + pixels.shape[-2:])
    group.create_array("full", data=pixels, **options)
    group.create_array("half", data=pixels[..., ::2, ::2])
    kinds = {"t": {"type": "time", "unit": "millisecond"}, "c": {"type": "channel"}}
    space = {"type": "space", "unit": "micrometer"}
    scale = [{"t": 20, "c": 1}.get(axis, 0.11) for axis in axes]
    level = {"path": "full", "coordinateTransformations": [{"type": "scale", "scale": scale}]}
    pyramid = {
        "axes": [{"name": axis, **kinds.get(axis, space)} for axis in axes],
        "datasets": [level, {"path": "half"}],
    }
    attributes = {"multiscales": [pyramid]}
    group.attrs.update({"ome": attributes} if version == "0.5" else attributes)
    return path


def virtual_hdf5(path, shape, parts):
    """Write a virtual dataset, given (region, file's name, source's shape) for each part."""
    layout = h5py.VirtualLayout(shape, "u2")
    for region, name, source_shape in parts:
        layout[region] = h5py.VirtualSource(name, "movie", source_shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("movie", layout)
    return path
