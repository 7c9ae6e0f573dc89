"""Fast transforms to, and real filters in, a separable Hartley basis.

Its waves are cas(2π k i / m) · cas(2π l j / n), where cas is cos + sin. They are real, and a filter
couples a coefficient only with its three mirror images in the band.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from sparcom_ops._kernels.chains import SparseStep, periodic_matrix
from sparcom_ops._kernels.vectors import GROUP, multiply_add
from sparcom_ops.compiling import compiled


def cheapest_radices(size: int) -> tuple[int, list[int]]:
    """Return the multiplications per sample of the quickest three-step transform, and its radices.

    A step of radix r reads 2 r rows, for 2 r rows that are summed in whole groups.
    """

    def cost(rows: int) -> int:
        return GROUP * -(-rows // GROUP)

    divisors = [radix for radix in range(1, 17) if size % radix == 0]
    return min(
        (cost(2 * first) + cost(2 * second) + cost(size // (first * second)), [first, second])
        for first in divisors
        for second in divisors
        if size % (first * second) == 0
    )


def hartley_factors(
    size: int, radices: list[int], frequencies: NDArray, phase: ArrayLike = 0.0
) -> list[sparse.csr_array]:
    """Return the factors, first to last, of the matrix of cas(2π k n / size + phase).

    Each radix is one of Cooley and Tukey's steps: short transforms of every radix-th sample, and
    then their combination. `phase` may differ for each of the `frequencies` k.
    """
    samples = np.arange(radices[0] if radices else size)
    angle = 2 * np.pi * np.outer(frequencies, samples) / size + np.reshape(phase, (-1, 1))
    if not radices:
        return [sparse.csr_array(np.cos(angle) + np.sin(angle))]
    radix, *others = radices
    short = hartley_factors(size // radix, others, np.arange(size // radix))
    sources = np.hstack([sign * frequencies[:, None] * radix + samples for sign in (1, -1)])
    combination = periodic_matrix(sources, np.hstack([np.cos(angle), np.sin(angle)]), size)
    return [*(sparse.kron(factor, sparse.eye_array(radix), "csr") for factor in short), combination]


def hartley_steps(size: int, frequencies: NDArray, phase: ArrayLike = 0.0) -> list[SparseStep]:
    """Return the three quickest steps from `size` samples to these frequencies."""
    factors = hartley_factors(size, cheapest_radices(size)[1], frequencies, phase)
    return [SparseStep(factor) for factor in factors]


def filter_parts(bands: NDArray, dtype: np.dtype) -> NDArray:
    """Return the weights of each coefficient and of its mirror images, for Hermitian bands.

    Each band becomes flat rows of weights: for the coefficient itself, the opposite one, and in
    complex bands those with only the column, or only the row, mirrored.
    """
    mirrored = bands[..., ::-1]
    parts = [(mirrored + bands).real, (mirrored - bands).real]
    if np.iscomplexobj(bands):
        parts += [(mirrored - bands).imag, -(mirrored + bands).imag]
    flat = np.stack(parts, axis=-3).reshape(*bands.shape[:-2], len(parts), -1)
    return np.ascontiguousarray(flat / 2, dtype)


@compiled
def filtered(coefficients: NDArray, parts: NDArray, width: int, total: NDArray) -> None:
    """Set `total` to the sum of flat bands of this `width`, each under its own filter."""
    sources, count, size = parts.shape
    for k in range(size):
        total[k] = 0
    for source in range(sources):
        band = coefficients[source]
        for k in range(size):
            # An unsigned index needs no check for wrapping, so the loop vectorises.
            value = multiply_add(parts[source, 1, k], band[np.uintp(size - 1 - k)], total[k])
            total[k] = multiply_add(parts[source, 0, k], band[k], value)
        for start in range(0, size if count > 2 else 0, width):
            for j in range(width):
                at = np.uintp(start + j)
                across = band[np.uintp(start + width - 1 - j)]
                down = band[np.uintp(size - width - start + j)]
                value = multiply_add(parts[source, 2, at], across, total[at])
                total[at] = multiply_add(parts[source, 3, at], down, value)


def mixed(coefficients: NDArray, parts: NDArray) -> NDArray:
    """Return layers of coefficients, under the filters for layers out × layers in."""
    bands = coefficients.reshape(len(coefficients), -1)
    result = np.empty_like(bands)
    for filters, layer in zip(parts, result, strict=True):
        filtered(bands, filters, coefficients.shape[-1], layer)
    return result.reshape(coefficients.shape)
