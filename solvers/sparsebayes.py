"""Sparse Bayesian learning: multiplicative updates on the covariance's likelihood.

An update gives an image t, the `target`, which minimises bᵀ(u − t log u) over images u. The vector
b is the `stiffness`. With a regularizer, `_Descent` or `_Splitting` then takes the last image, t
and b, and moves t towards the minimum of that expression plus g(u). One is built for each run, and
each of its calls goes on from where the last one ended.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproximal import ProxOperator

from solvers.base import Callback, RunProx, Solver, require_shape
from sparcom_ops.dataterms.base import ScaledTerm
from sparcom_ops.protocols import Balance, is_likelihood, penalty
from sparcom_ops.validation import positive

# A pixel changes by at most e³ in one step, however much momentum it has gathered.
_LARGEST_LOG_STEP = 3
# Iterations over which steps reach their full length, as only momentum keeps long ones stable.
_WARM_UP = 5
# The rise in value, for each pixel, that long steps may cause on their way down.
_RIPPLE = 1e-3
# This many pixels stay in the cache through the passes of one update.
_CHUNK = 2**15

# Inner iterations in each step. They start where the last step's ended, so a few are enough.
_ROUNDS = 6


class SparseBayes(Solver):
    r"""Minimise a :class:`~sparcom_ops.CovarianceLikelihood` over the image and the noise.

    It needs no regularizer: the likelihood itself favours sparse images. The number of iterations
    then sets how sharp the image gets, and too many turn filaments into beads.

    Parameters
    ----------
    f : CovarianceLikelihood
        The data term.
    niter : int, optional
        The most iterations to run.
    tol : float, optional
        Stop once an iteration changes the image by less than this share. 0 runs all iterations.
    g : pyproximal.ProxOperator, optional
        A regularizer to add: one with a prox, such as ℓ1, total variation or a denoiser, or any
        smooth one. Give it a share of ``f.lambda_max`` as its weight.
    noise : float or array_like, optional
        A first guess at each pixel's noise variance. By default ``f.noise``.
    floor : float, optional
        The least noise variance, relative to the brightest nearby pixel's variance. It keeps the
        model invertible for a movie with no noise.
    accelerate : bool, optional
        Add momentum to the logarithm of the image, which halves the number of iterations.
    stretch : float, optional
        Once momentum has built up, steps are this many times as long. Up to 3 is stable, and saves
        iterations in a long run.
    x0 : array_like, optional
        A positive image to start from. By default a flat one.
    callbacks : sequence, optional
        See :class:`Solver`.

    Attributes
    ----------
    noise : numpy.ndarray
        Each pixel's noise variance, flat: after solving, the fitted one.
    balance : Balance
        ``f.balance`` at the iterate that `setup` or `step` last returned.

    See Also
    --------
    FISTA : The solver of the paper's data term.

    Notes
    -----
    With :math:`\mathbf{Q} = \mathbf{S}^{-1}\mathbf{R}\mathbf{S}^{-1}` and
    :math:`b = \mathrm{diag}(\mathbf{A}^T\mathbf{S}^{-1}\mathbf{A})`,

    .. math::
        x \leftarrow x \, \frac{\mathrm{diag}(\mathbf{A}^T\mathbf{Q}\mathbf{A})}{b}, \qquad
        d \leftarrow d \, \sqrt{\frac{\mathrm{diag}\,\mathbf{Q}}{\mathrm{diag}\,\mathbf{S}^{-1}}}.

    A step that raises the objective is replaced by one with the square root of the image's ratio,
    which minimises an upper bound and so can't. A regularizer then moves that image :math:`t`
    towards the minimum of :math:`b^T (u - t \log u) + g(u)`, so the fixed points are those of
    :math:`f + g`.

    References
    ----------
    D. Wipf and B. Rao, "An empirical Bayesian strategy for solving the simultaneous sparse
    approximation problem", IEEE Transactions on Signal Processing 55 (2007).

    Examples
    --------
    >>> from sparcom_ops import CovarianceLikelihood, GaussianPSF, SpatialSensing
    >>> movie = np.random.default_rng(0).poisson(100, (50, 8, 8))
    >>> f = CovarianceLikelihood(SpatialSensing(GaussianPSF(1.1), (8, 8), margin=2), movie)
    >>> SparseBayes(f, niter=5).solve().x.shape
    (96, 96)
    """

    balance: Balance
    _value: float

    def __init__(
        self,
        f: Any,
        niter: int = 12,
        tol: float = 0.0,
        *,
        g: ProxOperator | None = None,
        noise: ArrayLike | None = None,
        floor: float = 1e-4,
        accelerate: bool = True,
        stretch: float = 1.0,
        x0: ArrayLike | None = None,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        self._scale = 1.0
        while isinstance(f, ScaledTerm):
            self._scale *= f.sigma
            f = f.f
        if not is_likelihood(f):
            raise TypeError(
                f"f must be a CovarianceLikelihood, not {type(f).__name__}. FISTA and ADMM "
                "minimise other data terms."
            )
        super().__init__(f, niter, tol, x0, callbacks)
        if g is not None:
            require_shape(g, self.dims)
        guess = f.noise if noise is None else np.ravel(noise)
        if guess.size not in (1, f.noise.size) or not np.isfinite(guess).all():
            raise ValueError(f"noise must be one finite variance, or {f.noise.size} of them.")
        self.g = g
        self.accelerate = accelerate
        self.stretch = positive("stretch", stretch)
        # The transforms spread the brightest pixel's rounding errors over the whole frame.
        brightest = float(f.peaks.max()) or 1.0
        self._floor = positive("floor", floor) * np.maximum(f.peaks, brightest / 100)
        self._guess = np.maximum(guess, self._floor).astype(self.dtype)
        self._least = float(1e-9 * self._floor.min())  # of the image: denormal numbers are slow
        self.noise = self._guess

    def setup(self, x0: NDArray | None) -> NDArray:
        """Reset the noise and the momentum, and return the first iterate."""
        self.noise = self._guess
        if x0 is None:
            x0 = np.ones(math.prod(self.dims), self.dtype)
            total = float(self.f.measured.sum())
            signal = max(total - float(self.noise.sum()), total / 20)
            x0 *= signal / float(self.f.variance(x0).sum())
        elif x0.min() < 0 or not x0.any():
            raise ValueError("The updates multiply, so x0 can't be negative or all zero.")
        self._age = 0
        self._velocity = np.zeros_like(x0)
        self._chunks = [slice(start, start + _CHUNK) for start in range(0, x0.size, _CHUNK)]
        if self.g is not None:
            self._regularize = _Descent(self.g) if self.g.hasgrad else _Splitting(self.g, x0)
        self._evaluate(x0)
        return x0

    def step(self, x: NDArray) -> NDArray:
        """Update the image and the noise."""
        if not self.f.peaks.any():
            self.residual = 0.0
            return np.zeros_like(x)
        now = self.balance
        before = self._value
        noise_ratio = _ratio(now.noise_data, now.noise_model, now.noise_model.max())
        self.noise = np.maximum(self.noise * np.sqrt(noise_ratio), self._floor)
        largest = now.image_model.max()
        # If the long step raises the objective, the square root of the ratio replaces it.
        for power, momentum in (self.long_step(), (0.5, 0.0)):
            new = np.empty_like(x)
            for part in self._chunks:
                ratio = _ratio(now.image_data[part], now.image_model[part], largest)
                self._velocity[part] = momentum * self._velocity[part] + power * np.log(ratio)
                factors = np.exp(self._velocity[part].clip(-_LARGEST_LOG_STEP, _LARGEST_LOG_STEP))
                new[part] = (x[part] * factors).clip(self._least, np.inf)
            if self.g is not None:
                target = new
                stiffness = self._scale / power * now.image_model
                new = np.maximum(self._regularize(x, target, stiffness), self._least)
                self._velocity += np.log(new / target)
            ripple = 100 * np.finfo(self.dtype).eps + _RIPPLE * abs(power - 1)
            moved = sum(np.abs(new[part] - x[part]).sum() for part in self._chunks)
            self.residual = float(moved / new.sum())
            try:
                self._evaluate(new)
            except np.linalg.LinAlgError:  # too long a step for this precision, so stay
                new = x
                self._value = math.inf
                self.balance = now
            if not self._value > before + ripple * self.noise.size:  # a denoiser's value is NaN
                break
            self._age = 0
        return new

    def objective(self, x: NDArray) -> float:
        """Return `f`, with the noise fitted so far, plus any regularizer."""
        return self._scale * self.f(x, self.noise) + self._penalty(x)

    def long_step(self) -> tuple[float, float]:
        """Count a step, and return its power and momentum, which grow from the last restart."""
        momentum = max(0, self._age - 1) / (self._age + 2) if self.accelerate else 0
        power = 1 + (self.stretch - 1) * min(1, self._age / _WARM_UP) if momentum else 1
        self._age += 1
        return power, momentum

    def _evaluate(self, x: NDArray) -> None:
        self.balance = self.f.balance(x, self.noise)
        self._value = self.balance.value + self._penalty(x) / self._scale

    def _penalty(self, x: NDArray) -> float:
        return 0.0 if self.g is None else penalty(self.g, x)


def _ratio(data: NDArray, model: NDArray, largest: float) -> NDArray:
    """Return the ratio of a gradient's shares, which is 1 where both are lost in rounding."""
    rounding = 10 * np.finfo(model.dtype).eps * (largest or 1)
    return (data.clip(0, np.inf) + rounding) / (model.clip(0, np.inf) + rounding)


class _Descent:
    """Gradient steps on a smooth regularizer, whose curvature is learnt by backtracking."""

    def __init__(self, g: ProxOperator) -> None:
        self._g = g
        self._curvature = 0.0

    def __call__(self, x: NDArray, target: NDArray, stiffness: NDArray) -> NDArray:
        self._curvature = max(self._curvature, 1e-3 * _typical_curvature(target, stiffness))
        image = x
        slope = self._slope(image)
        rounds = 0
        while rounds < 3 * _ROUNDS:  # a gradient costs less than a prox
            rho = self._curvature
            new = _nearest(image - slope / rho, rho, target, stiffness)
            new_slope = self._slope(new)
            move = (new - image).astype(float)
            if (new_slope - slope) @ move > rho * (move @ move):
                self._curvature *= 2
                continue
            image = new
            slope = new_slope
            rounds += 1
        return image

    def _slope(self, x: NDArray) -> NDArray:
        return np.ravel(self._g.grad(x)).astype(x.dtype, copy=False)


class _Splitting:
    """ADMM on any regularizer with a prox. The multiplier converges to a subgradient."""

    def __init__(self, g: ProxOperator, x: NDArray) -> None:
        self._prox = RunProx(g)
        self._multiplier = np.zeros_like(x)

    def __call__(self, x: NDArray, target: NDArray, stiffness: NDArray) -> NDArray:
        rho = _typical_curvature(target, stiffness)
        image = target
        for _ in range(_ROUNDS):
            copy = self._prox(image + self._multiplier / rho, 1 / rho)
            self._multiplier += rho * (image - copy)
            image = _nearest(copy - self._multiplier / rho, rho, target, stiffness)
        return image


def _typical_curvature(target: NDArray, stiffness: NDArray) -> float:
    """Return b / t where the image has most of its brightness."""
    bright = target.astype(float)
    return float(np.abs(stiffness) @ bright / (bright @ bright))


def _nearest(centre: NDArray, rho: float, target: NDArray, stiffness: NDArray) -> NDArray:
    """Return the minimiser of bᵀ(u − t log u) + ρ‖u − centre‖² / 2, which is positive."""
    pull = np.maximum(stiffness / rho, np.finfo(target.dtype).tiny).astype(float)
    half = (centre - pull) / 2
    product = pull * target
    larger = np.abs(half) + np.sqrt(half**2 + product)
    # Of a quadratic's two roots, the smaller is found without cancellation from their product.
    return np.where(half > 0, larger, product / larger).astype(target.dtype)
