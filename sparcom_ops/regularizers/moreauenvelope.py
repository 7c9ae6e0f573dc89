"""The smooth stand-in for an analysis regularizer."""

import numpy as np
from numpy.typing import NDArray
from pyproximal import ProxOperator

from sparcom_ops.regularizers.analysisl1 import AnalysisL1
from sparcom_ops.validation import positive


class MoreauEnvelope(ProxOperator):
    r"""The paper's :math:`g_\mu(\mathbf{T}x)`: an analysis norm with its corner rounded off.

    It is a smooth term, with a gradient and no prox, and leaves x ≥ 0 to the solver.

    Parameters
    ----------
    g : AnalysisL1 or TotalVariation
        The regularizer to smooth.
    mu : float
        The absolute μ. Coefficients below λμ are penalised by their square.

    Attributes
    ----------
    lipschitz : float
        The gradient's Lipschitz constant, :math:`\|\mathbf{T}\|^2 / \mu`.

    Notes
    -----
    .. math::
        g_\mu(\mathbf{T}x) = \min_u \lambda \|u\|_1 + \frac{1}{2\mu} \|u - \mathbf{T}x\|^2, \qquad
        \nabla = \frac1\mu \mathbf{T}^H (\mathbf{T}x - \mathcal{T}_{\lambda\mu}(\mathbf{T}x)),

    where :math:`\mathcal{T}` is the soft threshold.

    Examples
    --------
    >>> from pylops import Identity
    >>> MoreauEnvelope(AnalysisL1(Identity(3), 1.0), mu=0.5).grad(np.array([-2.0, 0.25, 2.0]))
    array([-1. ,  0.5,  1. ])
    """

    def __init__(self, g: AnalysisL1, mu: float) -> None:
        if not isinstance(g, AnalysisL1):
            raise TypeError(f"g must be an AnalysisL1 or a TotalVariation, not {type(g).__name__}.")
        super().__init__(g.Op, hasgrad=True)
        self.g = g
        self.mu = positive("mu", mu)
        self.dims = g.dims
        self.lipschitz = g.gain / self.mu

    def __call__(self, x: NDArray) -> float:
        """Return the value at `x`."""
        coefficients = self.g.analyse(x)
        slope = self.g.project(coefficients / self.mu)
        values = slope.conj() * (coefficients - self.mu / 2 * slope)
        return float(np.sum(values.real, dtype=float))

    def grad(self, x: NDArray) -> NDArray:
        """Return the gradient, in the shape of `x`."""
        slope = self.g.project(self.g.analyse(x) / self.mu)
        return self.g.synthesise(slope).reshape(x.shape)

    def prox(self, x: NDArray, tau: float) -> NDArray:
        """Refuse: the envelope is there to be differentiated."""
        raise ValueError(
            "A MoreauEnvelope has a gradient but no prox. Give the regularizer itself to the "
            "solver: SmoothedFISTA smooths it."
        )
