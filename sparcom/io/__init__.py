"""Read the movies that microscopes write, a region at a time, and write calibrated images."""

from sparcom.io._atomic import atomic_write, check_output
from sparcom.io._describe import Description, describe
from sparcom.io._image import SavedImage, check_image_name, read_image, read_record, write_image
from sparcom.io._movie import Movie
from sparcom.io._open import open_movie
from sparcom.io._psf import read_psf
from sparcom.io._spool import spooled

__all__ = [
    "Description",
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
