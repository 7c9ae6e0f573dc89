"""A trained network, as ONNX Runtime runs it."""

import hashlib
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparcom.errors import InputError

#: The weights that come with the package. ``python -m sparcom.training`` makes them.
SHIPPED = Path(__file__).with_name("weights.onnx")
#: The name of the network's input. It changes whenever the meaning of the maps does.
INPUT = "evidence_1"
# The network halves its grid three times.
_MULTIPLE = 8


class Network:
    """Takes the maps of `Evidence`, and gives the logarithms of the mean and the deviation.

    It holds the weights themselves, so a cluster's workers need no copy of the file.
    """

    def __init__(self, path: str | os.PathLike[str] = SHIPPED) -> None:
        self._name = os.fspath(path)
        try:
            self._weights = Path(path).read_bytes()
        except OSError as error:
            raise InputError(
                f"The weights {self._name} can't be read ({error.strerror}). Check --weights."
            ) from error
        #: The start of the file's SHA-256.
        self.version = hashlib.sha256(self._weights).hexdigest()[:12]

    def check(self) -> None:
        """Raise an InputError unless these are weights for this release's maps."""
        remedy = "Give the weights.onnx that `python -m sparcom.training` of this release wrote."
        _runtime()
        try:
            inputs = [given.name for given in _session(self._weights).get_inputs()]
        except Exception as error:  # the runtime's errors share no other base
            raise InputError(f"{self._name} is not a network in ONNX. {remedy}") from error
        if inputs != [INPUT]:
            raise InputError(f"The network {self._name} was made for other inputs. {remedy}")

    def __call__(self, maps: NDArray) -> NDArray:
        """Return both logarithms, relative to the evidence's `scale`."""
        _, rows, columns = maps.shape
        padded = np.pad(maps, [(0, 0), (0, -rows % _MULTIPLE), (0, -columns % _MULTIPLE)])
        (answer,) = _session(self._weights).run(None, {INPUT: padded[None]})
        return answer[0, :, :rows, :columns]


def _runtime() -> Any:
    """Import ONNX Runtime, which reports to its maker unless it is told not to."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # it reads this as it loads
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # for Windows, and if it was loaded before
    return onnxruntime


@lru_cache(maxsize=4)
def _session(weights: bytes) -> Any:
    runtime = _runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1  # the tiles already keep every core busy
    options.enable_cpu_mem_arena = False  # it would keep the largest tile's memory for good
    return runtime.InferenceSession(weights, options, providers=["CPUExecutionProvider"])
