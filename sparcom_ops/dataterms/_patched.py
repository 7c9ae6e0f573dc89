"""The likelihood's algebra: exact on a small frame, and on overlapping patches for any size."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from pylops import LinearOperator
from scipy import linalg, ndimage

from sparcom_ops._kernels import patch_algebra
from sparcom_ops._kernels.matched_filter import filtered_power_sums
from sparcom_ops._kernels.midpoints import MidpointConvolutions
from sparcom_ops._kernels.patches import BLOCK, Patches
from sparcom_ops._kernels.vectors import aligned
from sparcom_ops.covariance.covariancemap import CovarianceMap
from sparcom_ops.psf.base import PSFModel

# An emitter counts as barely seen if valid pixels get less than this share of its variance.
_BARELY = 0.03
# In float32, the convolutions err everywhere by some 5e-6 of their largest value. In dark places
# that would make S indefinite, so the noise counts as at least this share of the top variance.
_OF_BRIGHTEST = 1e-5
# Dark, noiseless places have huge gradients, whose rounding would swamp those of the structure. So
# the noise also counts as this share of the usual structure's variance. Twice as much would blur a
# dye that is 25 times dimmer than the usual one.
_OF_USUAL = 5e-4


class ExactLikelihood:
    """Holds matrices of pixels × pixels, and leaves out the pixels that are not `valid`."""

    def __init__(self, A: LinearOperator, covariance: NDArray, valid: NDArray) -> None:
        self._C = A if isinstance(A, CovarianceMap) else CovarianceMap(A)
        self._valid = valid
        self._kept = np.ix_(valid, valid)
        self._R = covariance[self._kept]

    def balance(self, x: NDArray, noise: NDArray) -> tuple[float, NDArray, NDArray]:
        """Return the value, and the model's and the data's share for the image and the noise."""
        S = (self._covariance(x) + np.diag(noise))[self._kept]
        try:
            root = linalg.cholesky(S, lower=True, check_finite=False)
        except linalg.LinAlgError:
            return np.nan, np.empty(0), np.empty(0)
        inverse = linalg.cho_solve((root, True), np.eye(len(S), dtype=S.dtype), check_finite=False)
        ratio = inverse @ self._R
        value = 2 * np.log(root.diagonal(), dtype=float).sum() + ratio.trace(dtype=float)
        parts = np.zeros((2, *self._C.dimsd), S.dtype)
        parts[0][self._kept] = inverse
        parts[1][self._kept] = ratio @ inverse
        for_image = np.array([self._C.rmatvec(part.ravel()) for part in parts])
        return float(value), for_image, parts.diagonal(axis1=1, axis2=2)

    def whitener(self, x: NDArray, noise: NDArray) -> Callable[[NDArray], NDArray]:
        """Return the function that applies S⁻¹ to each of a block of flat frames."""
        S = self._covariance(x) + np.diag(noise)
        inverse = np.zeros_like(S)
        inverse[self._kept] = linalg.inv(S[self._kept])
        return lambda frames: frames @ inverse

    def power_sums(self, blocks: Iterable[NDArray], layer: int) -> NDArray:
        """Return the sums of the second, third and fourth power of Aᵀy, over flat frames y."""
        plane = self._C.dims[-2:]
        sums = np.zeros((3, math.prod(plane)))
        for block in blocks:
            for frame in block:
                q = self._C.A.rmatvec(frame).reshape(-1, sums.shape[1])[layer]
                square = q * q
                sums += square, square * q, square * square
        return sums.reshape(3, *plane)

    def variances(self, x: NDArray) -> NDArray:
        """Return the variance that an image gives each pixel."""
        return self._covariance(x).diagonal()

    def variances_adjoint(self, variances: NDArray) -> NDArray:
        """Apply the adjoint of `variances`."""
        return self._C.rmatvec(np.diag(variances).ravel())

    def _covariance(self, x: NDArray) -> NDArray:
        return self._C.matvec(x).reshape(self._C.dimsd)


class PatchCovariances:
    """The measured covariance of each patch, from one pass over the frames."""

    def __init__(self, patches: Patches, blocks: Iterator[NDArray]) -> None:
        dtype = np.dtype("float32")
        batches, size, _ = patches.pixels.shape
        self.patches = patches
        self.matrices = patch_algebra.zeros(batches, size, size + patch_algebra.EXTRA_ROWS)
        total = np.zeros(math.prod(patches.frame))
        count = 0
        for block in blocks:
            frames = block.reshape(len(block), -1)
            if count == 0:  # frames less a rough mean are small, and keep their precision
                reference = frames.mean(axis=0, dtype=float).astype(np.result_type(frames, dtype))
            centred = (frames - reference).astype(dtype, copy=False)
            patch_algebra.add_products(self.matrices, np.ascontiguousarray(centred), patches.pixels)
            total += centred.sum(axis=0)
            count += len(frames)
        if count < 2:
            raise ValueError(f"A covariance needs at least 2 frames, not {count}.")
        means = (total / count).astype(dtype)[patches.pixels]
        patch_algebra.centre(self.matrices, means, patches.kept, count)

        own = np.arange(size - patches.own, size)
        diagonal = np.zeros(patches.pixels.shape, dtype)
        diagonal[:, own] = self.matrices[:, own, own]
        #: Each pixel's variance, flat.
        self.variances = patches.in_frame(diagonal).clip(0)
        window = (*patches.frame[:-2], 2 * BLOCK + 1, 2 * BLOCK + 1)
        #: The largest variance near each pixel.
        self.peaks = ndimage.maximum_filter(self.variances.reshape(patches.frame), window).ravel()


class PatchLikelihood:
    """The sum of the blocks' likelihoods. It adds `added` to `measured`, in place."""

    def __init__(
        self, model: PSFModel, measured: PatchCovariances, added: NDArray, tolerance: float
    ) -> None:
        self._model = model
        self._patches = patches = measured.patches
        self._R = measured.matrices
        members = np.arange(patches.pixels.shape[1])
        self._R[:, members, members] += added[patches.pixels] * patches.kept
        self._convolutions = MidpointConvolutions(model, patches, tolerance)
        self.variances = self._convolutions.variances
        self.variances_adjoint = self._convolutions.variances_adjoint
        seen = self.variances_adjoint((measured.variances > 0).astype(self._R.dtype))
        seen = seen.reshape(len(model.spots[0]), -1)
        self._barely_seen = np.flatnonzero(seen < _BARELY * seen.max(axis=1, keepdims=True))
        self._tolerance = tolerance
        self._last = (np.empty(0),) * 3
        usual = float(np.quantile(measured.peaks, 0.9))
        self._least_noise = max(_OF_USUAL * usual, _OF_BRIGHTEST * float(measured.peaks.max()))

    def balance(self, x: NDArray, noise: NDArray) -> tuple[float, NDArray, NDArray]:
        """Return the value, and the model's and the data's share for the image and the noise."""
        patches = self._patches
        pairs = self._convolutions.pairs
        bands = self._convolutions.bands(x)
        blurred = self._convolutions.forward(bands)
        sums = aligned(2, *blurred.shape)
        # The algebra runs with the least noise that keeps every S positive definite.
        for raised in self._rising(noise):
            sums.fill(0)
            value, diags, U = patch_algebra.balance(blurred, raised, self._R, patches, pairs, sums)
            # Without the model's error, the diagonal of S⁻¹ is at most 1 over the noise.
            if np.all(diags[:, 0] < 2 / raised):
                break
        self._last = (bands, noise.copy(), U)
        for_image = self._convolutions.adjoint(sums)
        # Where the frame barely sees the image, both shares are lost in the model's error. Adding
        # that error to both leaves the gradient as it is, and keeps their ratio from running away.
        for_image[:, self._barely_seen] += self._tolerance * for_image[0].max()
        for_noise = np.array([patches.in_frame(diags[:, part]) for part in range(2)])
        return value, for_image, for_noise

    def _rising(self, noise: NDArray) -> Iterator[NDArray]:
        """Yield the members' noise with an ever higher floor, and in the end give up."""
        for times in (1, 10, 100, 1000):
            floored = np.maximum(noise.astype(np.float32), times * self._least_noise)
            yield np.where(self._patches.kept, floored[self._patches.pixels], 1)
        raise np.linalg.LinAlgError(
            "A covariance is not positive definite to this precision. Keep the image at or above "
            "0, and near the movie's scale."
        )

    def whitener(self, x: NDArray, noise: NDArray) -> Callable[[NDArray], NDArray]:
        """Return the function that applies S⁻¹ to each of a block of flat frames."""
        # A solver has mostly just been at this point, and left its factors.
        if not all(map(np.array_equal, (self._convolutions.bands(x), noise), self._last)):
            self.balance(x, noise)
        U = self._last[-1]
        pixels = self._patches.pixels
        return lambda frames: patch_algebra.whitened(U, np.asarray(frames, "f4"), pixels)

    def power_sums(self, blocks: Iterable[NDArray], layer: int) -> NDArray:
        """Return the sums of the second, third and fourth power of Aᵀy, over flat frames y."""
        shape = self._patches.frame[-2:]
        frames = (block.reshape(len(block), -1, *shape) for block in blocks)
        psfs = [view[layer] for view in self._model.spots]
        # What the filter leaves out of a PSF then adds a few percent of noise to its output.
        error = 2 * self._tolerance
        return filtered_power_sums(frames, psfs, self._model.grid, self._convolutions.reach, error)
