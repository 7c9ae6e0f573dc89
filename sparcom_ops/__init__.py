"""The SPARCOM model: operators, point spread functions, data terms and regularizers.

Lengths are in camera pixels. Nothing here knows of files, tiles or solvers.
"""

from sparcom_ops.borders import BorderExtension
from sparcom_ops.checks import check_operator, check_regularizer
from sparcom_ops.covariance.bccb import BCCB
from sparcom_ops.covariance.covariancemap import CovarianceMap
from sparcom_ops.dataterms.base import DataTerm
from sparcom_ops.dataterms.covariancefit import CovarianceFit
from sparcom_ops.dataterms.dictionary import DictionaryLikelihood
from sparcom_ops.dataterms.likelihood import CovarianceLikelihood
from sparcom_ops.dataterms.stacked import StackedTerm
from sparcom_ops.estimation.fluctuations import Fluctuations, estimate_fluctuations
from sparcom_ops.operators.diagonals import PSFDiagonal, Whitening
from sparcom_ops.operators.partialfft2d import PartialFFT2D
from sparcom_ops.operators.shapes import Blobs, Strokes
from sparcom_ops.operators.spatialsensing import SpatialSensing
from sparcom_ops.operators.transforms import DCT2D, Wavelet2D
from sparcom_ops.psf.airy import AiryPSF
from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.beads import BeadPSF
from sparcom_ops.psf.depth import DepthPSF, DiffractionPSF
from sparcom_ops.psf.gaussian import GaussianPSF
from sparcom_ops.psf.measured import MeasuredPSF
from sparcom_ops.regularizers.analysisl1 import AnalysisL1, MoreauEnvelope
from sparcom_ops.regularizers.cel0 import CEL0
from sparcom_ops.regularizers.nonnegativel1 import NonNegativeL1
from sparcom_ops.regularizers.plugandplay import PlugAndPlay
from sparcom_ops.regularizers.totalvariation import TotalVariation

__all__ = [
    "BCCB",
    "CEL0",
    "DCT2D",
    "PSF",
    "AiryPSF",
    "AnalysisL1",
    "BeadPSF",
    "Blobs",
    "BorderExtension",
    "CovarianceFit",
    "CovarianceLikelihood",
    "CovarianceMap",
    "DataTerm",
    "DepthPSF",
    "DictionaryLikelihood",
    "DiffractionPSF",
    "Fluctuations",
    "GaussianPSF",
    "MeasuredPSF",
    "MoreauEnvelope",
    "NonNegativeL1",
    "PSFDiagonal",
    "PartialFFT2D",
    "PlugAndPlay",
    "SpatialSensing",
    "StackedTerm",
    "Strokes",
    "TotalVariation",
    "Wavelet2D",
    "Whitening",
    "check_operator",
    "check_regularizer",
    "estimate_fluctuations",
]
