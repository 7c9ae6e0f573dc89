"""The loss, which aims at the posterior's mean and standard deviation.

Squared errors and a Poisson deviance aim at the mean. Their weights come from the network's input,
and say only where its effort goes. One term departs from that on purpose: where the movie leaves a
gap in doubt, the image closes it.
"""

from functools import cache, partial

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, max_pool2d

from sparcom_ops.resampling import cubic

# Blurs in pixels of the truth, which has 20 across the spot. The wide one is that of `fidelity`,
# the narrow one tells two lines from a band, and the broad one keeps a dot's total right.
_WIDE, _NARROW, _BROAD = 1.6, 0.8, 4.0
_NARROW_WEIGHT, _BROAD_WEIGHT = 0.9, 4.0
# The mean's target lies this far from the movie's own variances towards an endless movie's. That
# calms the beads which chance puts on a line, at little cost in fidelity to the former.
_TOWARDS_EXPECTED = 0.65
# A false gap is read as two structures, and costs more than a missed one. The plain mean of a band
# and two lines, at even odds, has a dip of a half.
_FALSE_GAP, _MISSED_GAP = 5.0, 0.7
_WIDEST_GAP = 5  # pixels of the fit's grid, or half a spot
_DEVIANCE_WEIGHT = 0.15  # keeps faint places right, which squares neglect
_DEVIATION_WEIGHT = 0.06  # leaves most of the network to the mean
# The blur at which the deviation is defined, in camera pixels.
_DEVIATION_BLUR = 0.2


def loss(
    answer: Tensor, maps: Tensor, log_scale: Tensor, weight: Tensor, truths: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the loss of the network's `answer` to a `Batch`, and each crop's relative error."""
    enlarge = torch.from_numpy(cubic(maps.shape[-1], truths.shape[-1]))
    log_mean, log_deviation = (answer + log_scale).unbind(dim=1)
    mean = torch.exp(enlarge @ log_mean @ enlarge.T)
    scale = log_scale[:, 0].exp()
    weight = weight[:, 0]
    variances, expected = truths.unbind(dim=1)
    target = torch.lerp(variances, expected, _TOWARDS_EXPECTED)

    faint = 0.01 * scale
    narrow = _sampled(mean, _NARROW)
    narrow_target = _sampled(target, _NARROW)
    wide = _sampled(mean, _WIDE)
    wide_target = _sampled(target, _WIDE)
    squares = (wide - wide_target) ** 2 + _NARROW_WEIGHT * (narrow - narrow_target) ** 2
    squares = squares + _BROAD_WEIGHT * _sampled(mean - target, _BROAD) ** 2
    # The mean is binned and not blurred, as a blur would hide false ridges along a band's edges.
    squares = squares + _wrong_gaps(avg_pool2d(mean, 2) + faint, wide_target + faint)
    # Over the scale, not its square: bright parts count for more, as they do to the eye.
    emphasis = weight / scale
    energy = _sum(emphasis * (narrow.detach() ** 2 + scale**2 / 4))
    error = torch.sqrt(_sum(emphasis * squares) / energy + 0.02)

    light = _sum(weight * scale)
    ratio = (narrow_target + faint) / (narrow + faint)
    deviance = _sum(weight * (narrow + faint) * (ratio * ratio.log() - ratio + 1)) / light

    middle = maps.shape[-1] // 2
    grids = 4 * torch.exp(maps[:, -1, middle, middle] / 2)  # the last map tells the fit's grid
    misses = [
        _sampled(miss, 2 * _DEVIATION_BLUR * round(grid))
        for miss, grid in zip(mean.detach() - variances, grids.tolist(), strict=True)
    ]
    squared = (torch.stack(misses) ** 2 + faint**2 / 4) * torch.exp(-2 * log_deviation)
    # A Gaussian's negative log likelihood, softened so that a rare, gross miss can't upset a step.
    surprise = answer[:, 1] + 20 * torch.log1p(squared / 40)
    calibration = _sum(weight * scale * surprise) / light
    # The logarithm keeps hard scenes, whose error is mostly chance, from ruling easy ones.
    total = error.log() + _DEVIANCE_WEIGHT * deviance + _DEVIATION_WEIGHT * calibration
    return total.mean(), error.detach()


def _sum(images: Tensor) -> Tensor:
    return images.sum(dim=(1, 2))


def _wrong_gaps(images: Tensor, targets: Tensor) -> Tensor:
    """Return the cost of gaps whose depth, as a share of their sides, is not the target's."""
    closed = _closed(images)
    deeper = (targets / _closed(targets) - images / closed) * closed.detach()
    return torch.where(deeper > 0, _FALSE_GAP, _MISSED_GAP) * deeper**2


def _closed(images: Tensor) -> Tensor:
    """Return the images with their narrow gaps filled: the morphological closing."""
    # With the crops as channels, and those last in memory, pooling is many times quicker.
    stack = images[None].contiguous(memory_format=torch.channels_last)
    highest = partial(max_pool2d, kernel_size=_WIDEST_GAP, stride=1, padding=_WIDEST_GAP // 2)
    return -highest(-highest(stack))[0]


def _sampled(images: Tensor, sigma: float) -> Tensor:
    """Return images on the truth's grid, blurred and sampled on the fit's."""
    blur = _gaussian(images.shape[-1], sigma)
    return blur @ images @ blur.T


@cache
def _gaussian(side: int, sigma: float) -> Tensor:
    distances = (torch.arange(0.5, side, 2)[:, None] - torch.arange(side)) / sigma
    weights = torch.exp(-(distances**2) / 2) * (distances.abs() < 4)
    return weights / weights[side // 4].sum()
