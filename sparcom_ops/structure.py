"""What a composed sensing operator is made of: layers, views, illumination and PSFs.

Every fast path, and whatever else must look inside an operator, asks here. Parts are recognised by
their type.

PyLops flattens the shapes of its stacks, so those of the image and the frame are read here too.
"""

import math
from functools import partial, reduce
from itertools import chain
from operator import add, matmul
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pylops import BlockDiag, Diagonal, HStack, Identity, LinearOperator, VStack
from scipy import fft, interpolate

from sparcom_ops.operators.diagonals import PSFDiagonal, Whitening
from sparcom_ops.operators.partialfft2d import PartialFFT2D
from sparcom_ops.operators.spatialsensing import SpatialSensing
from sparcom_ops.psf.base import FineGrid, PSFFunction, PSFModel
from sparcom_ops.validation import behaves_as, real_dtype

Dims = tuple[int, ...]
Blocks = list[list[LinearOperator]]

# PyLops does not export the classes of its expressions.
_I = Identity(1)
_PRODUCT = type(_I @ _I)
_MULTIPLE = type(2.0 * _I)
_EXPRESSIONS = (_PRODUCT, _MULTIPLE, type(_I + _I), type(_I**2), type(_I.H), type(_I.T))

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


def is_diagonal(A: LinearOperator) -> bool:
    """Whether `A` is a `Diagonal` or an `Identity`, or is made of nothing else."""
    if isinstance(A, _EXPRESSIONS):
        return all(is_diagonal(part) for part in A.args if isinstance(part, LinearOperator))
    if isinstance(A, BlockDiag):
        return all(map(is_diagonal, A.ops))
    return isinstance(A, Diagonal | Identity) and A.shape[0] == A.shape[1]


def diagonal_of(*parts: LinearOperator) -> NDArray:
    """Return the flat diagonal of a product of diagonal operators, or 1 if there are none."""
    return reduce(np.multiply, (D.matvec(np.ones(D.shape[1])) for D in parts), np.ones(1))


def cut(A: LinearOperator) -> Blocks:
    """Return the blocks of `A`. Where its stacks do not line up, it stays whole."""
    if isinstance(A, _MULTIPLE):
        return [[A.args[1] * block for block in row] for row in cut(A.args[0])]
    if isinstance(A, _PRODUCT):
        return _product(*A.args) or [[A]]
    if isinstance(A, HStack | VStack):
        parts = [cut(part) for part in A.ops]
        if len({block.shape for part in parts for block in part[0]}) > 1:
            return [[A]]
        if isinstance(A, VStack):
            return list(chain(*parts))
        return [list(chain(*row)) for row in zip(*parts, strict=True)]
    return [[A]]


def _product(A: LinearOperator, B: LinearOperator) -> Blocks | None:
    left = cut(A)
    right = cut(B)
    if len(left[0]) == len(right):
        columns = list(zip(*right, strict=True))
        return [[reduce(add, map(matmul, row, column)) for column in columns] for row in left]
    if len(right) == 1 and (pieces := _along_diagonal(B, len(left[0]))):
        return [list(map(matmul, row, pieces)) for row in left]
    if len(left[0]) == 1 and (pieces := _along_diagonal(A, len(right))):
        return [[piece @ block for block in row] for piece, row in zip(pieces, right, strict=True)]
    return None


def _along_diagonal(A: LinearOperator, count: int) -> list[LinearOperator] | None:
    """Return the blocks of `A`, if it is block diagonal with this many equal ones."""
    if isinstance(A, BlockDiag) and [part.shape for part in A.ops] == [A.ops[0].shape] * count:
        return A.ops
    if not is_diagonal(A):
        return None
    return [Diagonal(piece, dtype=A.dtype) for piece in np.split(diagonal_of(A), count)]


def image_dims(A: LinearOperator) -> Dims:
    """Return the shape of the image that `A` takes: layers × rows × columns for an `HStack`."""
    layers = [_shape(factors(block)[1][::-1], "dims") for block in cut(A)[0]]
    return _stacked(layers, _is_stack_of_one(A, HStack)) or tuple(A.dims)


def frame_dims(A: LinearOperator) -> Dims:
    """Return the shape of the frame that `A` gives: views × rows × columns for a `VStack`."""
    views = [_shape(factors(row[0])[1], "dimsd") for row in cut(A)]
    return _stacked(views, _is_stack_of_one(A, VStack)) or tuple(A.dimsd)


def _shape(parts: list[LinearOperator], side: str) -> Dims:
    """Return the shape on one side of a product. A flat diagonal leaves it to the next part."""
    first, *others = parts
    shape = tuple(getattr(first, side))
    return _shape(others, side) if len(shape) == 1 and others and is_diagonal(first) else shape


def _stacked(shapes: list[Dims], of_one: bool) -> Dims | None:
    """Return the shape of the blocks' planes together, if they all have the same ones."""
    if len(set(shapes)) > 1 or len(shapes[0]) == 1:
        return None
    *planes, rows, columns = shapes[0]
    if len(shapes) == 1 and not of_one:
        return shapes[0]
    return len(shapes) * math.prod(planes), rows, columns


def _is_stack_of_one(A: LinearOperator, kind: type[HStack | VStack]) -> bool:
    stacks = [part for part in factors(A)[1] if isinstance(part, HStack | VStack)]
    own = any(isinstance(stack, kind) and len(stack.ops) == 1 for stack in stacks)
    return own or any(_is_stack_of_one(stack.ops[0], kind) for stack in stacks)


class SensingBlock(NamedTuple):
    """What takes one layer to one view: ``scale * sensing @ Diagonal(illumination)``."""

    scale: complex
    sensing: LinearOperator
    illumination: NDArray | None

    @property
    def is_spatial(self) -> bool:
        """Whether the block is a real multiple of a `SpatialSensing`."""
        plain = behaves_as(self.sensing, SpatialSensing, "_matvec", "_rmatvec")
        return plain and not self.scale.imag

    @property
    def factor(self) -> int | None:
        """How many times finer than the camera's the image's grid is, if the block says so."""
        last = factors(self.sensing)[1][-1]
        return last.factor if isinstance(last, SpatialSensing | PartialFFT2D) else None

    def transfer(self) -> NDArray | None:
        """Return what multiplies each frequency, if only diagonals follow a `PartialFFT2D`."""
        *after, F = factors(self.sensing)[1]
        if not (behaves_as(F, PartialFFT2D, "_matvec") and all(map(is_diagonal, after))):
            return None
        return self.scale * np.resize(diagonal_of(*after), F.dimsd)

    def exact_psf(self) -> tuple[PSFFunction, FineGrid] | None:
        """Return the one PSF that the block gives every emitter, and their grid, or None."""
        A = self.sensing
        if self.is_spatial:
            return partial(_scaled, A.psf, self.scale.real), FineGrid(A.factor, A.margin, False)
        otf = self.transfer()
        if otf is None:
            return None
        return partial(_one_period, otf), FineGrid(factors(A)[1][-1].factor, 0, periodic=True)

    def shown_psf(self, factor: int) -> PSFFunction:
        """Return the PSF that the block was built from, or else the one that it shows mid-frame.

        Its scale is arbitrary. `factor` serves for a block that does not tell its own.
        """
        A = self.sensing
        parts = factors(A)[1]
        if self.is_spatial or [type(part) for part in parts] == [PSFDiagonal, PartialFFT2D]:
            return parts[0].psf
        pixel = np.zeros(frame_dims(A), np.float32)
        pixel[len(pixel) // 2, pixel.shape[1] // 2] = 1
        probe = fft.fft2(pixel, norm="ortho") if gives_frequencies(A) else pixel
        seen = A.rmatvec(probe.ravel()).real.reshape(A.dims)
        fineness = self.factor or factor
        # The image is centred on the frame, and these are the offsets of the pixel from its points.
        offsets = [
            (pixels // 2 + 0.5 - pixels / 2) + (np.arange(points) + 0.5 - points / 2) / fineness
            for pixels, points in zip(pixel.shape, A.dims, strict=True)
        ]
        spline = interpolate.RectBivariateSpline(*offsets, seen[::-1, ::-1])
        return lambda rows, columns: spline(rows.ravel(), columns)


def sensing_blocks(A: LinearOperator) -> list[list[SensingBlock]]:
    """Return the blocks of `A`: a list of layers for each view. No sensing operator is applied."""
    return [[_block(block) for block in view] for view in cut(A)]


def _block(A: LinearOperator) -> SensingBlock:
    scale, parts = factors(A)
    patterns = []
    while len(parts) > 1 and is_diagonal(parts[-1]):
        patterns.append(parts.pop())
    sensing = reduce(matmul, parts)
    illumination = diagonal_of(*patterns).reshape(sensing.dims) if patterns else None
    return SensingBlock(scale, sensing, illumination)


def gives_frequencies(A: LinearOperator) -> bool:
    """Return whether `A` gives the 2-D DFT of a frame, rather than its pixels.

    Its last parts tell, if they are the toolkit's own. Otherwise its answer to a real image does:
    pixels are real, and their DFT is Hermitian.

    Raises
    ------
    ValueError
        If it gives neither, or its blocks disagree.
    """
    domains = {_gives_frequencies(block.sensing) for view in sensing_blocks(A) for block in view}
    if len(domains) > 1:
        raise ValueError(
            "Some blocks of A give pixels and others give frequencies. Build them all from "
            "PSFDiagonal and PartialFFT2D, or all from SpatialSensing."
        )
    return domains.pop()


def _gives_frequencies(A: LinearOperator) -> bool:
    for part in factors(A)[1]:
        if isinstance(part, PartialFFT2D | PSFDiagonal | Whitening):
            return True
        if np.any(getattr(part, "fftshift_after", False)):
            raise ValueError("A must give frequencies in NumPy's order. Leave out fftshift_after.")
        if not is_diagonal(part):
            break
    # A ramp is not symmetric, so its DFT is not real too.
    answer = A.matvec(np.linspace(-1, 1, A.shape[1], dtype="f4")).reshape(frame_dims(A))
    if not answer.imag.any():
        return False
    if answer.ndim > 1 and _has_real_frame(answer) != _has_real_frame(fft.fft2(answer)):
        return _has_real_frame(answer)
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


def _scaled(psf: PSFFunction, scale: float, rows: NDArray, columns: NDArray) -> NDArray:
    return scale * psf(rows, columns)


def _one_period(otf: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """Return the periodic PSF of this transfer function, and 0 beyond half a frame."""

    def waves(offsets: NDArray, size: int) -> NDArray:
        within = np.abs(offsets) < size / 2
        return np.exp(2j * np.pi * np.outer(offsets, fft.fftfreq(size))) * within[:, None] / size

    return (waves(rows.ravel(), len(otf)) @ otf @ waves(columns, otf.shape[1]).T).real


class FourierForm(NamedTuple):
    """The blocks ``Diagonal(diagonals[view, layer]) @ F @ Diagonal(lights[view, layer])``.

    Without illumination `lights` is None. `dtype` is the blocks' precision, which a float64
    illumination, PyLops's default, does not raise.
    """

    diagonals: NDArray
    lights: NDArray | None
    dtype: np.dtype


def fourier_form(A: LinearOperator) -> FourierForm | None:
    """Return the Fourier form of `A`, if it has one."""
    views = sensing_blocks(A)
    blocks = [block for view in views for block in view]
    found = [d for block in blocks if (d := block.transfer()) is not None]
    if len(found) < len(blocks) or len({d.shape for d in found}) > 1:
        return None
    diagonals = np.reshape(found, (len(views), -1, *found[0].shape))
    dtype = real_dtype(np.result_type(*(block.sensing.dtype for block in blocks)))
    return FourierForm(diagonals, illuminations(views), dtype)


def psf_model(A: LinearOperator) -> PSFModel | None:
    """Return the PSFs, if `A` is made of them on one grid, under one illumination."""
    views = sensing_blocks(A)
    found = [[psf for block in view if (psf := block.exact_psf())] for view in views]
    grids = {grid for view in found for _, grid in view}
    lights = illuminations(views)
    if sum(map(len, found)) < sum(map(len, views)) or len(grids) > 1 or not is_shared(lights):
        return None
    power = None if lights is None else np.abs(lights[0]) ** 2
    return PSFModel([[psf for psf, _ in view] for view in found], grids.pop(), power)


def illuminations(views: list[list[SensingBlock]]) -> NDArray | None:
    """Return the illumination of each view and layer, or None if no block has one."""
    found = [block.illumination for view in views for block in view]
    if all(pattern is None for pattern in found):
        return None
    patterns = [np.ones(1) if pattern is None else pattern.ravel() for pattern in found]
    return np.reshape(np.broadcast_arrays(*patterns), (len(views), -1, *views[0][0].sensing.dims))


def is_shared(lights: NDArray | None) -> bool:
    """Whether all views have the same illumination, or none."""
    return lights is None or bool((lights == lights[0]).all())
