"""The network, in PyTorch: a small U-Net that corrects the logarithm of the likelihood's fit."""

import io
import warnings
from pathlib import Path

import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from solvers.learned.evidence import MAPS, MIDWAY
from solvers.learned.network import INPUT

# Channels at a half, a quarter and an eighth of the fit's grid. The coarsest level is cheap, and
# gathers the evidence for a line or a band along several PSFs' widths.
_FINE, _MIDDLE, _COARSE = 32, 64, 96
# Bounds the correction, so that no image overflows. A sharp dot needs a deep fall beside it.
_LIMITS = (-18.0, 6.0)
# The long steps overshoot and split bands, so the fit to correct lies nearer an earlier one.
_TOWARDS_EARLIER = 0.7


class Convolution(nn.Module):
    """A convolution whose weights are kept as a matrix, which is what Muon optimises."""

    def __init__(
        self, inputs: int, outputs: int, size: int = 3, stride: int = 1, gain: float = 1.0
    ) -> None:
        super().__init__()
        self.shape = (outputs, size, size, inputs)
        self.padding = (size - stride) // 2
        self.stride = stride
        fan = size * size * inputs
        self.weight = nn.Parameter(gain * torch.randn(outputs, fan) / fan**0.5)
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor) -> Tensor:
        """Convolve."""
        return self.convolve(x, self.weight, self.bias)

    def convolve(self, x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        """Convolve with these weights."""
        kernel = weight.view(self.shape).permute(0, 3, 1, 2)
        return functional.conv2d(x, kernel, bias, self.stride, self.padding)


class Rectified(Convolution):
    """A convolution and a leaky rectifier.

    Its channels sum to 0 at each pixel, so some always pass. Without that, Muon soon drives whole
    layers below 0, where they learn nothing.
    """

    def forward(self, x: Tensor) -> Tensor:
        """Convolve and rectify."""
        centred = self.convolve(x, self.weight - self.weight.mean(0), self.bias - self.bias.mean())
        return functional.leaky_relu(centred, 0.1)


class Residual(nn.Module):
    """Two convolutions that add to their input."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = Rectified(channels, channels, gain=1.4)
        self.second = Convolution(channels, channels, gain=0.05)

    def forward(self, x: Tensor) -> Tensor:
        """Add the correction."""
        return x + self.second(self.first(x))


class Context(nn.Module):
    """Adds what is usual in the surroundings, which tells a field of dots from one of lines."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = Rectified(channels, _FINE, 1, gain=1.4)
        self.second = Convolution(_FINE, channels, 1, gain=0.3)

    def forward(self, x: Tensor) -> Tensor:
        """Add a function of the mean over 7×7 pixels, or about five widths of the PSF."""
        features = self.first(x).float()
        return x + self.second(functional.avg_pool2d(features, 7, 1, 3, count_include_pad=False))


class Head(nn.Module):
    """Gives two maps at twice the resolution, and draws no chequer on an even area."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(2, 4, channels, 3, 3))
        self.bias = nn.Parameter(torch.zeros(2, 1, 1))

    def forward(self, x: Tensor) -> Tensor:
        """Convolve with a kernel for each of four new pixels. All four have the same sum."""
        means = self.weight.mean(dim=(3, 4), keepdim=True)
        kernel = (self.weight - means + means.mean(dim=1, keepdim=True)).flatten(0, 1)
        return (
            functional.pixel_shuffle(functional.conv2d(x, kernel, padding=1).float(), 2) + self.bias
        )


class Prior(nn.Module):
    """Takes the maps of the evidence, and gives the logarithms of the mean and the deviation."""

    def __init__(self) -> None:
        super().__init__()
        self.stem = Rectified(MAPS, _FINE, 4, 2, gain=1.4)
        self.to_fine = Rectified(_FINE, _FINE)
        self.to_middle = nn.Sequential(Convolution(_FINE, _MIDDLE, 2, 2), Residual(_MIDDLE))
        self.through_coarse = nn.Sequential(
            Convolution(_MIDDLE, _COARSE, 2, 2),
            Residual(_COARSE),
            Context(_COARSE),
            Residual(_COARSE),
            Convolution(_COARSE, _MIDDLE, 1, gain=0.5),
            nn.Upsample(scale_factor=2),
        )
        self.from_middle = nn.Sequential(
            Residual(_MIDDLE), Convolution(_MIDDLE, _FINE, 1, gain=0.5), nn.Upsample(scale_factor=2)
        )
        self.from_fine = nn.Sequential(Residual(_FINE), Head(_FINE))

    def forward(self, maps: Tensor) -> Tensor:
        """Return examples × 2 × rows × columns, relative to the evidence's scale."""
        fit = maps[:, :1] + _TOWARDS_EARLIER * (maps[:, MIDWAY, None] - maps[:, :1])
        fine = self.stem(maps)
        fine = fine + self.to_fine(fine)
        middle = self.to_middle(fine)
        middle = middle + self.through_coarse(middle)
        change = self.from_fine(fine + self.from_middle(middle)).clamp(*_LIMITS)
        mean = 2 * (fit - 1) + change[:, :1]  # undoes the scaling of those maps
        # The variance is about proportional to the mean, as for a count.
        deviation = mean.detach() / 2 + change[:, 1:] - 1
        return torch.cat([mean, deviation], dim=1)

    def to_onnx(self, fwhm: float | None = None) -> bytes:
        """Return the network for ONNX Runtime, with the width of any one PSF that it is for."""
        file = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # the newer one renames the weights
            torch.onnx.export(
                self,
                (torch.zeros(1, MAPS, 16, 16),),
                file,
                input_names=[INPUT],
                dynamic_axes={INPUT: {2: "rows", 3: "columns"}},
                opset_version=17,
                do_constant_folding=False,
                training=torch.onnx.TrainingMode.PRESERVE,  # keeps equal weights apart
                dynamo=False,
            )
        model = onnx.load_from_string(file.getvalue())
        onnx.helper.set_model_props(model, {"fwhm": f"{fwhm:.3f}"} if fwhm else {})
        return model.SerializeToString()

    def load_onnx(self, path: Path) -> None:
        """Take the weights of a file that `to_onnx` made."""
        stored = onnx.load(path).graph.initializer
        arrays = {each.name: onnx.numpy_helper.to_array(each) for each in stored}
        self.load_state_dict({name: torch.tensor(arrays[name]) for name in self.state_dict()})
