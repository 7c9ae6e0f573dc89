"""The SPARCOM model: operators, point spread functions, data terms and regularizers.

Lengths are in camera pixels. Nothing here knows of files, tiles or solvers.
"""

from sparcom_ops.dataterms.covariancefit import CovarianceFit
from sparcom_ops.operators.bccb import BCCB
from sparcom_ops.operators.covariancemap import CovarianceMap
from sparcom_ops.operators.partialfft2d import PartialFFT2D
from sparcom_ops.operators.psfdiagonal import PSFDiagonal
from sparcom_ops.operators.spatialsensing import SpatialSensing
from sparcom_ops.operators.whitening import Whitening
from sparcom_ops.psf.airy import AiryPSF
from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.gaussian import GaussianPSF
from sparcom_ops.psf.measured import MeasuredPSF
from sparcom_ops.regularizers.nonnegativel1 import NonNegativeL1

__all__ = [
    "BCCB",
    "PSF",
    "AiryPSF",
    "CovarianceFit",
    "CovarianceMap",
    "GaussianPSF",
    "MeasuredPSF",
    "NonNegativeL1",
    "PSFDiagonal",
    "PartialFFT2D",
    "SpatialSensing",
    "Whitening",
]
