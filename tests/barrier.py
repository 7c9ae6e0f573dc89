"""An independent minimiser of small dense problems: Newton's method on a shrinking barrier."""

import numpy as np


def differences(dims):
    """The forward differences down and across, as an array (2, pixels, pixels)."""
    steps = [np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:]) for n in dims]
    return np.array([np.kron(steps[0], np.eye(dims[1])), np.kron(np.eye(dims[0]), steps[1])])


def matrix(T):
    return np.array([T.matvec(column) for column in np.eye(T.shape[1])]).T


def minimiser(M, v, norms=(), nonnegative=True):
    """Minimise xMx/2 − vx + Σ‖K[:, i] x‖ for each K in `norms`, shaped (parts, groups, pixels)."""
    unit = np.abs(v).max()
    size = unit / np.abs(M).max()
    M, v, norms = M * size / unit, v / unit, [K / unit for K in norms]

    def value(x, t):
        if nonnegative and x.min() <= 0:
            return np.inf
        lengths = np.concatenate(
            [[], *(t + np.hypot(t, np.linalg.norm(K @ x, axis=0)) for K in norms)]
        )
        walls = np.log(x).sum() if nonnegative else 0
        return x @ M @ x / 2 - v @ x + lengths.sum() - t * (np.log(lengths).sum() + walls)

    def newton(x, t):
        slope, curvature = M @ x - v, M.copy()
        if nonnegative:
            slope, curvature = slope - t / x, curvature + np.diag(t / x**2)
        for K in norms:
            root = np.hypot(t, np.linalg.norm(K @ x, axis=0))
            pulls = np.einsum("pg,pgn->gn", K @ x, K) / (t + root)[:, None]
            slope = slope + pulls.sum(axis=0)
            curvature += sum(part.T / (t + root) @ part for part in K) - pulls.T / root @ pulls
        return -np.linalg.solve(curvature, slope), slope

    x = np.full(len(v), 0.1)
    for t in np.logspace(-1, -11, 11):
        for _ in range(50):
            step, slope = newton(x, t)
            if -slope @ step < 0.01 * t:
                break
            length, now = 1.0, value(x, t)
            while value(x + length * step, t) > now + 0.1 * length * (slope @ step):
                length /= 2
            x = x + length * step
    return x * size
