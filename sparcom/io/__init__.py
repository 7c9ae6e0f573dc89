"""Read the movies that microscopes write, a region at a time, and write calibrated images."""

from sparcom.io.file_names import Growing
from sparcom.io.movie import Movie, spooled
from sparcom.io.output.atomic import atomic_write, check_output
from sparcom.io.output.saved import SavedImage, read_image, read_record
from sparcom.io.output.writer import check_image_name, write_image
from sparcom.io.sources import Description, describe, open_movie, read_psf

__all__ = [
    "Description",
    "Growing",
    "Movie",
    "SavedImage",
    "atomic_write",
    "check_image_name",
    "check_output",
    "describe",
    "open_movie",
    "read_image",
    "read_psf",
    "read_record",
    "spooled",
    "write_image",
]
