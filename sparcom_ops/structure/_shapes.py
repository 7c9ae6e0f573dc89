"""The shapes of a composed operator's image and frame, and whether it gives pixels or frequencies.

PyLops flattens the shapes of its stacks, and has no notion of a domain, so both are read here from
the operator's parts.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from pylops import BlockDiag, Diagonal, HStack, Identity, LinearOperator, VStack
from scipy import fft

from sparcom_ops.operators.partialfft2d import PartialFFT2D
from sparcom_ops.operators.psfdiagonal import PSFDiagonal
from sparcom_ops.operators.whitening import Whitening

Dims = tuple[int, ...]

# PyLops does not export the classes of its products and multiples.
_PRODUCT = type(Identity(1) @ Identity(1))
_MULTIPLE = type(2.0 * Identity(1))
# Far above the rounding of float32, and far below the share of a frame that is not real at all.
_IMAGINARY_SHARE = 1e-3


def factors(A: LinearOperator) -> tuple[complex, list[LinearOperator]]:
    """Return the scalar and the operators, from left to right, whose product is `A`."""
    if isinstance(A, _MULTIPLE):
        scale, parts = factors(A.args[0])
        return scale * np.asarray(A.args[1]).item(), parts
    if isinstance(A, _PRODUCT):
        left_scale, left = factors(A.args[0])
        right_scale, right = factors(A.args[1])
        return left_scale * right_scale, left + right
    return 1.0, [A]


def image_dims(A: LinearOperator) -> Dims:
    """Return the shape of the image that `A` takes: layers × rows × columns for an `HStack`."""
    return _side_dims(tuple(A.dims), factors(A)[1][::-1], image_dims, HStack, VStack)


def frame_dims(A: LinearOperator) -> Dims:
    """Return the shape of the frame that `A` gives: views × rows × columns for a `VStack`."""
    return _side_dims(tuple(A.dimsd), factors(A)[1], frame_dims, VStack, HStack)


def _side_dims(
    declared: Dims,
    parts: list[LinearOperator],
    dims_of: Callable[[LinearOperator], Dims],
    joining: type[HStack | VStack],
    sharing: type[HStack | VStack],
) -> Dims:
    """Return the shape on one side of a product, whose `parts` are listed from that side.

    On that side, the blocks of a `joining` stack each have planes of their own, and those of a
    `sharing` stack all have the same. Of the shapes that the parts suggest, the least flat wins.
    """
    first = parts[0]
    found = [declared]
    if isinstance(first, joining | BlockDiag):
        blocks = [dims_of(block) for block in first.ops]
        planes = {dims[-2:] for dims in blocks}
        if len(planes) == 1 and len(blocks[0]) > 1:
            found.append((sum(math.prod(dims[:-2]) for dims in blocks), *planes.pop()))
    elif isinstance(first, sharing):
        found += [dims_of(block) for block in first.ops]
    if len(parts) > 1:
        found.append(dims_of(first))
        if is_pointwise(first):  # it may be flat, and leave the shape to the next part
            found.append(_side_dims(declared, parts[1:], dims_of, joining, sharing))
            found.append(dims_of(parts[1]))
    return max(found, key=len)


def is_pointwise(A: LinearOperator) -> bool:
    """Whether `A` only multiplies each value by a number of its own."""
    if isinstance(A, BlockDiag):
        return all(is_pointwise(part) for block in A.ops for part in factors(block)[1])
    return isinstance(A, Diagonal | Identity) and A.shape[0] == A.shape[1]


def gives_frequencies(A: LinearOperator) -> bool:
    """Return whether `A` gives the 2-D DFT of a frame, rather than its pixels.

    Its last parts tell, if they are the toolkit's own. Otherwise its answer to a real image does:
    pixels are real, and their DFT is Hermitian.

    Raises
    ------
    ValueError
        If it gives neither, or its blocks disagree.
    """
    for part in factors(A)[1]:
        if isinstance(part, PartialFFT2D | PSFDiagonal | Whitening):
            return True
        if isinstance(part, HStack | VStack | BlockDiag) and _holds_sensing(part):
            domains = {gives_frequencies(block) for block in part.ops}
            if len(domains) > 1:
                raise ValueError(
                    "Some blocks of A give pixels and others give frequencies. Build them all "
                    "from PSFDiagonal and PartialFFT2D, or all from SpatialSensing."
                )
            return domains.pop()
        if np.any(getattr(part, "fftshift_after", False)):
            raise ValueError("A must give frequencies in NumPy's order. Leave out fftshift_after.")
        if not is_pointwise(part):
            break
    return _answers_with_frequencies(A)


def _holds_sensing(stack: LinearOperator) -> bool:
    """Whether each block of a stack takes an image to a smaller frame, and so has a domain."""
    return all(block.shape[0] < block.shape[1] and len(block.dimsd) > 1 for block in stack.ops)


def _answers_with_frequencies(A: LinearOperator) -> bool:
    image = np.random.default_rng(0).standard_normal(A.shape[1], np.float32)
    answer = A.matvec(image).reshape(frame_dims(A))
    if not answer.imag.any():
        return False
    if answer.ndim > 1:
        in_pixels = _has_real_frame(fft.fft2(answer))
        if in_pixels != _has_real_frame(answer):
            return not in_pixels
    raise ValueError(
        f"Can't tell whether A gives pixels or frequencies: for a real image its output, of shape "
        f"{answer.shape}, is neither real nor the 2-D DFT of a real frame. End A with a "
        "PSFDiagonal for frequencies, or make its output real for pixels. To drop or mix "
        "measurements, pass that operator as `weighting`."
    )


def _has_real_frame(spectrum: NDArray) -> bool:
    """Whether a DFT is Hermitian, but for the Nyquist frequencies, which have no partner."""
    paired = [fft.fftfreq(n) != -0.5 for n in spectrum.shape[-2:]]
    frame = fft.ifft2(spectrum * np.outer(*paired))
    return bool(np.linalg.norm(frame.imag) <= _IMAGINARY_SHARE * np.linalg.norm(frame))
