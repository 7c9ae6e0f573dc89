"""What a composed sensing operator is made of: layers, views, illumination and PSFs.

Every fast path, and whatever else must look inside an operator, asks here. Parts are recognised by
their type.
"""

from sparcom_ops.structure._block import SensingBlock, gives_frequencies, sensing_blocks
from sparcom_ops.structure._cutting import diagonal_of, factors, frame_dims, image_dims, is_diagonal
from sparcom_ops.structure._forms import (
    FourierForm,
    fourier_form,
    illuminations,
    is_shared,
    psf_model,
)

__all__ = [
    "FourierForm",
    "SensingBlock",
    "diagonal_of",
    "factors",
    "fourier_form",
    "frame_dims",
    "gives_frequencies",
    "illuminations",
    "image_dims",
    "is_diagonal",
    "is_shared",
    "psf_model",
    "sensing_blocks",
]
