"""The loss, which aims at the posterior's mean and standard deviation.

Squared errors and the Itakura–Saito divergence are both least at the mean. Their weights come from
the network's input and its own answer, never from the truth, and only direct its effort.
"""

import torch
from torch import Tensor

from sparcom_ops.resampling import cubic

# Blurs in pixels of the truth, which has 20 across the PSF. The wide one is that of `fidelity`,
# the narrow one tells two lines from a band, and the broad one keeps a dot's total right.
_WIDE, _NARROW, _BROAD = 1.6, 0.8, 4.0
_NARROW_WEIGHT, _BROAD_WEIGHT = 1.3, 3.0
_DIVERGENCE_BLUR = 3.0  # with less, it draws a band's light into two horns at its edges
_DEVIATION_WEIGHT = 0.12  # leaves most of the network to the mean
_FAINT = 0.003  # of the scale: a filament beside one whose dyes are 30 times as bright
# The blur at which the deviation is defined, in camera pixels.
_DEVIATION_BLUR = 0.2


def loss(
    answer: Tensor,
    factors: Tensor,
    log_scale: Tensor,
    weight: Tensor,
    truths: Tensor,
    aims: Tensor,
) -> tuple[Tensor, Tensor]:
    """Return the loss of the network's `answer` to a `Batch`, and each crop's relative error.

    `aims` has each crop's `towards_expected` and `faint_weight`, as its `Pool` gives them.
    """
    enlarge = torch.from_numpy(cubic(answer.shape[-1], truths.shape[1]))
    log_mean, log_deviation = (answer + log_scale[:, None]).unbind(dim=1)
    mean = torch.exp(enlarge @ log_mean @ enlarge.T)
    scale = log_scale.exp()
    faint = _FAINT * scale
    towards, faint_weight = aims.T
    variances, expected = truths.unbind(dim=-1)
    target = torch.lerp(variances, expected, towards[:, None, None])

    narrow = _sampled(mean, _NARROW) + faint
    narrow_target = _sampled(target, _NARROW) + faint
    squares = _sampled(mean - target, _WIDE) ** 2 + _NARROW_WEIGHT * (narrow - narrow_target) ** 2
    squares = squares + _BROAD_WEIGHT * _sampled(mean - target, _BROAD) ** 2
    # Over the scale, not its square: bright parts count for more, as they do to the eye.
    emphasis = weight / scale
    energy = _sum(emphasis * (narrow.detach() ** 2 + scale**2 / 4))
    # A crop counts against its energy and the error that the network expects of it. By the energy
    # alone, hard scenes would rule, whose error is mostly chance, and by the error alone easy ones.
    foreseen = 2 * _sum(emphasis * torch.exp(2 * log_deviation.detach())) + 0.02 * energy
    misfit = _sum(emphasis * squares) / torch.sqrt(foreseen * energy)

    # Squares neglect faint places. This divergence has no unit, so they count as much as any.
    ratio = (_sampled(target, _DIVERGENCE_BLUR) + faint) / (
        _sampled(mean, _DIVERGENCE_BLUR) + faint
    )
    divergence = _sum(weight * _softened(ratio - ratio.log() - 1, 20)) / _sum(weight)

    misses = _sampled(mean.detach() - variances, 2 * _DEVIATION_BLUR * factors[:, None, None])
    squared = (misses**2 + faint**2 / 4) * torch.exp(-2 * log_deviation)
    # A Gaussian's negative log likelihood.
    surprise = answer[:, 1] + _softened(squared, 40) / 2
    importance = weight * narrow.detach().sqrt()
    calibration = _sum(importance * surprise) / _sum(importance)

    total = _softened(misfit, 4) + faint_weight * divergence + _DEVIATION_WEIGHT * calibration
    return total.mean(), torch.sqrt(_sum(emphasis * squares) / energy).detach()


def _softened(values: Tensor, knee: float) -> Tensor:
    """Return values that grow only slowly past a knee, so a rare, gross miss can't upset a step."""
    return knee * torch.log1p(values / knee)


def _sum(images: Tensor) -> Tensor:
    return images.sum(dim=(1, 2))


def _sampled(images: Tensor, sigma: float | Tensor) -> Tensor:
    """Return images on the truth's grid, blurred and sampled on the fit's."""
    side = images.shape[-1]
    distances = (torch.arange(0.5, side, 2)[:, None] - torch.arange(side)) / sigma
    weights = torch.exp(-(distances.clamp(-4, 4) ** 2) / 2) * (distances.abs() < 4)
    blur = weights / weights[..., side // 4, None, :].sum(dim=-1, keepdim=True)
    return blur @ images @ blur.mT
