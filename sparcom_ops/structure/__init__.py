"""What a composed sensing operator is made of: layers, views, illumination and spots.

Every fast path, and whatever else must look inside an operator, asks here.
"""

from sparcom_ops.structure._block import Grid, SensingBlock, Spot
from sparcom_ops.structure._cutting import sensing_blocks
from sparcom_ops.structure._forms import FourierForm, SpotModel, fourier_form, lit_alike, spot_model
from sparcom_ops.structure._probes import spectral_weights
from sparcom_ops.structure._shapes import factors, frame_dims, gives_frequencies, image_dims

__all__ = [
    "FourierForm",
    "Grid",
    "SensingBlock",
    "Spot",
    "SpotModel",
    "factors",
    "fourier_form",
    "frame_dims",
    "gives_frequencies",
    "image_dims",
    "lit_alike",
    "sensing_blocks",
    "spectral_weights",
    "spot_model",
]
