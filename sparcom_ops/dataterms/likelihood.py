"""The covariance model under its maximum-likelihood data term."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylops import LinearOperator

from sparcom_ops._kernels.pair_kernels import LEAST_TOLERANCE
from sparcom_ops._kernels.patches import Patches
from sparcom_ops.covariance.covariancemap import CovarianceMap
from sparcom_ops.dataterms._frames import GivenCovariance, KeptFrames, mean_product
from sparcom_ops.dataterms._patched import ExactLikelihood, PatchCovariances, PatchLikelihood
from sparcom_ops.dataterms.base import DataTerm
from sparcom_ops.protocols import Balance
from sparcom_ops.psf.base import PSFModel
from sparcom_ops.structure import Dims, frame_dims, psf_model
from sparcom_ops.validation import flat_image, noise_variances, non_negative, whole_number

# For a PSF 2.5 pixels wide, a longer reach gives the same image.
_REACH = 3
# Up to this many pixels, the exact likelihood takes milliseconds.
_WHOLE_PIXELS = 24 * 24
# With this, a share of `lambda_max` changes an ℓ1 image of filaments as much as it does in FISTA.
_WEIGHT_SCALE = 8


class CovarianceLikelihood(DataTerm):
    r"""The negative log-likelihood of Gaussian frames whose covariance an image predicts.

    It weighs each entry of the covariance by how well the movie determines it, which the Frobenius
    norm of :class:`CovarianceFit` does not. On a large frame it adds up the likelihoods of
    overlapping patches, which all share one image, so its cost grows only with the area. It is not
    convex; :class:`~solvers.SparseBayes` minimises it.

    Parameters
    ----------
    A : pylops.LinearOperator
        The sensing operator. On patches that is a :class:`SpatialSensing` or ``H @ F``, or layers
        and views of those, with any illumination. A small frame takes any real operator, or
        its :class:`CovarianceMap`.
    movie : array_like or iterable
        Frames × rows × columns, or an iterator of blocks. There may be fewer frames than pixels.
    noise : float, array_like or callable, optional
        Each pixel's noise variance, for calls that give none. A function is asked for it once the
        frames have been read. By default, a tenth of the pixel's whole variance.
    loading : float, optional
        Adds this many times `noise` to both the data and the model. In a very bright movie that
        keeps the faintest detail, where the PSF is least exact, from ruling the fit.
    valid : array_like of bool, optional
        A frame that is False at the pixels to leave out.
    reach : int, optional
        How many pixels a patch reaches past its block: best a little over the PSF's width. By
        default 3, but a real `A` with up to 24×24 pixels, or with no PSF, is taken whole.

    Attributes
    ----------
    dims : tuple of int
        The image's shape.
    dtype : numpy.dtype
        The image's precision, which is that of `A`.
    measured : numpy.ndarray
        Each pixel's measured variance, flat and with the loading.
    noise : numpy.ndarray
        Each pixel's noise variance, flat and with the loading.
    peaks : numpy.ndarray
        For each pixel, the largest measured variance near it.
    valid : numpy.ndarray
        A frame that is False at the pixels that are left out.
    frames : int
        How many frames were read: 0 for a given covariance.

    See Also
    --------
    CovarianceFit : The paper's data term, which is convex.

    Notes
    -----
    .. math::
        f(x, d) = \log\det\mathbf{S} + \operatorname{tr}(\mathbf{S}^{-1}\mathbf{R}), \qquad
        \mathbf{S} = \mathbf{A}\,\mathrm{diag}(x)\,\mathbf{A}^T + \mathrm{diag}(d),

    where :math:`d` is each pixel's noise variance. With
    :math:`\mathbf{Q} = \mathbf{S}^{-1}\mathbf{R}\mathbf{S}^{-1}`, the gradients are
    :math:`\mathrm{diag}(\mathbf{A}^T(\mathbf{S}^{-1} - \mathbf{Q})\mathbf{A})` and
    :math:`\mathrm{diag}(\mathbf{S}^{-1} - \mathbf{Q})`.

    A patch is a block of 4×4 pixels with its neighbours above and to the left. Its term is this
    :math:`f` for the whole patch less that for the neighbours alone, so each pixel counts once. On
    patches the arithmetic is in float32, and PSFs fade out from ``2 * reach + 3`` pixels off
    their centres. To stay within that precision, :math:`d` counts as at least 1e-5 of the largest
    variance, and 5e-4 of the bright structure's.

    References
    ----------
    A. V. Vecchia, "Estimation and model identification for continuous spatial processes", Journal
    of the Royal Statistical Society B 50 (1988).

    Examples
    --------
    >>> from sparcom_ops import GaussianPSF, SpatialSensing
    >>> movie = np.random.default_rng(0).normal(0, 1, (500, 4, 4))
    >>> f = CovarianceLikelihood(SpatialSensing(GaussianPSF(1.1), (4, 4), factor=2), movie)
    >>> round(f(np.zeros(f.dims), noise=1.0))
    16
    """

    def __init__(
        self,
        A: LinearOperator,
        movie: Any,
        *,
        noise: ArrayLike | Callable[[], ArrayLike] | None = None,
        loading: float = 0.0,
        valid: ArrayLike | None = None,
        reach: int | None = None,
    ) -> None:
        super().__init__(A)
        frame = A.frame_shape if isinstance(A, CovarianceMap) else frame_dims(A)
        self._valid = _valid_pixels(valid, frame)
        self.valid = self._valid.reshape(frame)
        self._movie = KeptFrames(frame)
        reach = None if reach is None else whole_number("reach", reach)
        model = None if isinstance(movie, GivenCovariance) else _psfs_for_patches(A, frame, reach)
        self._covariance: NDArray | None = None
        if model is None:
            self._covariance = whole = _whole_covariance(A, movie, self._movie).astype(self.dtype)
            variances = whole.diagonal()
            self.peaks = np.full_like(variances, variances[self._valid].max(initial=0))
        else:
            patches = Patches(frame, reach or _REACH, self._valid)
            local = PatchCovariances(patches, self._movie.read(movie))
            variances = local.variances
            self.peaks = local.peaks

        guess = variances / 10 if noise is None else noise_variances(noise, frame).ravel()
        added = (non_negative("loading", loading) * guess).astype(self.dtype)
        self.noise = (guess + added).astype(self.dtype)
        self.measured = np.where(self._valid, variances + added, self.noise)
        self.frames = self._movie.count

        self._terms: ExactLikelihood | PatchLikelihood
        if model is None:
            self._terms = ExactLikelihood(A, whole + np.diag(added), self._valid)
        else:
            # The patches' model may err by what the noise would hide, if that is known. A fifth
            # of the noise changes fidelity by under 0.001, and the bounds are those of float32 and
            # of the faintest parts of a PSF.
            contrast = np.max(self.peaks / np.maximum(self.noise, np.finfo(self.dtype).tiny * 1e20))
            hidden = 0 if noise is None else 0.2 / max(contrast, 1)
            tolerance = float(np.clip(hidden, LEAST_TOLERANCE, 1e-3))
            self._terms = PatchLikelihood(model, local, added, tolerance)

    @classmethod
    def from_covariance(cls, A: LinearOperator, covariance: ArrayLike) -> "CovarianceLikelihood":
        """Return the exact likelihood of a given covariance of the flattened frames."""
        return cls(A, GivenCovariance(covariance))

    @property
    def covariance(self) -> NDArray:
        """The measured covariance of the flattened frames."""
        if self._covariance is None:
            raise AttributeError(
                "On patches, distant pixels' covariances are not measured. Use `measured`, or "
                "give a `reach` as large as the frame."
            )
        return self._covariance

    @cached_property
    def lambda_max(self) -> float:
        """The scale of a regularizer's weight. A share of it acts about as under `CovarianceFit`.

        The likelihood holds an emitter the less firmly the brighter it is, and would give up the
        last of an image only to a far larger weight. So this is a multiple of its hold on the
        brightest structure, and falls as that gets brighter.
        """
        if not self.peaks.any():
            return 0.0
        return _WEIGHT_SCALE * float(self.sensitivity.max() / self.measured.max())

    @property
    def sensitivity(self) -> NDArray:
        """The variance that an emitter of variance 1 gives the whole frame, shaped as the image."""
        return self._terms.variances_adjoint(np.ones_like(self.noise)).reshape(self.dims)

    @staticmethod
    def field_lambda_max(of_tiles: Iterable[float]) -> float:
        """Return a whole field's `lambda_max`, given those of its tiles: the brightest one's."""
        return min(filter(None, of_tiles), default=0.0)

    def __call__(self, x: NDArray, noise: ArrayLike | None = None) -> float:
        """Return the value for image `x` and each pixel's `noise` variance."""
        return self.balance(x, noise).value

    def grad(self, x: NDArray, noise: ArrayLike | None = None) -> NDArray:
        """Return the gradient with respect to the image, in the shape of `x`."""
        shares = self.balance(x, noise)
        return (shares.image_model - shares.image_data).reshape(x.shape)

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Refuse: the likelihood is not convex, and has no prox."""
        raise TypeError("The likelihood has no prox. Its solver is SparseBayes.")

    def variance(self, x: NDArray) -> NDArray:
        """Return the variance that the emitters `x` give each pixel, flat."""
        return self._terms.variances(flat_image(x, self.dims, self.dtype))

    def debiased(self, x: NDArray, noise: ArrayLike) -> NDArray:
        """Return `x`, scaled smoothly so that it gives each pixel the measured variance.

        Until it has converged, a likelihood fit leaves bright emitters too dim. This is one
        Richardson–Lucy step on the variance image, which is too smooth to change any detail.
        """
        noise = np.ravel(noise)
        # A tenth of the noise on both sides leaves the image alone where there is only noise.
        both = self._valid * (np.array([self.measured - noise, self.variance(x)]) + noise / 10)
        measured, predicted = map(self._terms.variances_adjoint, both.astype(self.dtype))
        small = 1e-5 * predicted.max() or 1.0  # above the transforms' rounding
        return x * ((measured + small) / (predicted + small)).clip(0.3, 4).reshape(x.shape)

    def balance(self, x: NDArray, noise: ArrayLike | None = None) -> Balance:
        """Return the value, and the model's and the data's share of both gradients.

        Each gradient is the model's share minus the data's, so their ratio is 1 at a minimum.
        """
        value, for_image, for_noise = self._terms.balance(*self._checked(x, noise))
        if not math.isfinite(value):
            raise np.linalg.LinAlgError(
                "A covariance is not positive definite to this precision. Keep the image at or "
                "above 0 and the noise variance above 0, or use float64."
            )
        return Balance(
            value, *for_image.astype(self.dtype, copy=False), *for_noise.astype(self.dtype)
        )

    def cumulants(
        self,
        x: NDArray,
        order: int | Sequence[int],
        noise: ArrayLike | None = None,
        layer: int | None = None,
    ) -> NDArray:
        r"""Return how far from Gaussian the blinking is, at each point of the image.

        With :math:`\mathbf{S}` the covariance that `x` and `noise` predict, point :math:`j` has the
        time trace :math:`q_t = a_j^T \mathbf{S}^{-1} y_t`, from which its neighbours' light is
        removed as well as a linear filter can. A lone dye makes that trace skewed and spiky. Noise,
        or many dyes together, leave it Gaussian.

        Parameters
        ----------
        x : numpy.ndarray
            The image, usually a fit.
        order : int or sequence of int
            3 for the trace's skewness, or 4 for its excess kurtosis.
        noise : float or array_like, optional
            Each pixel's noise variance.
        layer : int, optional
            The one layer to give. Each takes a pass over the frames.

        Returns
        -------
        numpy.ndarray
            Shaped as `x`, or as one layer, with a first axis if there are several orders.

        Notes
        -----
        An array is read again. Of an iterator, the first 320 frames count. They have been kept, or
        come from its method ``undifferenced()``, as differences in time hide a blink's skew.
        """
        orders = np.asarray(order)
        if not np.isin(orders, (3, 4)).all():
            raise ValueError(
                f"order must be 3 for the skewness or 4 for the kurtosis, not {order}."
            )
        if not self.frames:
            raise ValueError("A covariance has no cumulants. Build the likelihood from the movie.")
        whiten = self._terms.whitener(*self._checked(x, noise))
        frames = self._movie.again()
        unit = math.sqrt(self.measured.max()) or 1.0  # keeps fourth powers within float32
        layers = range(math.prod(self.dims[:-2]))
        found = []
        for number in layers if layer is None else [layers[layer]]:
            blocks = (unit * whiten(block) for block in self._movie.centred(frames, self.dtype))
            second, third, fourth = self._terms.power_sums(blocks, number) / frames.shape[0]
            seen = second > 1e-12 * second.max()
            second = np.where(seen, second, 1)
            found.append(seen * np.array([third / second**1.5, fourth / second**2 - 3]))
        chosen = np.stack(found, axis=1, dtype=self.dtype)[orders.astype(int) - 3]
        return chosen.reshape(*orders.shape, *(x.shape if layer is None else self.dims[-2:]))

    def _checked(self, x: NDArray, noise: ArrayLike | None) -> tuple[NDArray, NDArray]:
        """Return the image and each pixel's noise variance, both flat."""
        given = self.noise if noise is None else np.ravel(noise).astype(self.dtype)
        return flat_image(x, self.dims, self.dtype), np.broadcast_to(given, self.noise.shape)


def _psfs_for_patches(A: LinearOperator, frame: Dims, reach: int | None) -> PSFModel | None:
    """Return the PSFs if the frame is to be taken in patches, and None to take it whole."""
    small = math.prod(frame) <= _WHOLE_PIXELS if reach is None else reach >= max(frame)
    if small and A.dtype.kind == "f":
        return None
    model = psf_model(A)
    if model is None and (reach is not None or A.dtype.kind != "f"):
        raise ValueError(
            "On patches, A must be a SpatialSensing or H @ F, or an HStack or VStack of those on "
            "one grid, with one Diagonal on its right. Any other A must give real pixels, and "
            "takes no `reach`."
        )
    return model


def _whole_covariance(A: LinearOperator, movie: Any, frames: KeptFrames) -> NDArray:
    if A.dtype.kind != "f":
        raise ValueError("A must give real pixels here, as SpatialSensing(psf, shape) does.")
    size = math.prod(frames.shape)
    if isinstance(movie, GivenCovariance):
        return movie.matrix(size)
    outer_products = partial(np.tensordot, axes=(0, 0))
    return mean_product(frames.read(movie), outer_products, (0,), A.dtype).reshape(size, size)


def _valid_pixels(valid: ArrayLike | None, frame: tuple[int, ...]) -> NDArray:
    mask = np.ones(frame, bool) if valid is None else np.asarray(valid)
    if mask.dtype != bool or mask.shape not in (frame, frame[-2:]):
        raise ValueError(
            f"valid must be True or False for each pixel, in the shape {frame}, not {mask.dtype} "
            f"of shape {mask.shape}."
        )
    return np.broadcast_to(mask, frame).ravel()
