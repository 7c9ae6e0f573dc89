"""Complex vectors through real operators, which PyLops expects every operator to take."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Product: TypeAlias = Callable[[Any, NDArray], NDArray]


def takes_complex(product: Product) -> Product:
    """Extend a method on real vectors, by applying it to the real and the imaginary part."""

    @wraps(product)
    def extended(self: Any, x: NDArray) -> NDArray:
        if np.iscomplexobj(x):
            return product(self, x.real) + 1j * product(self, x.imag)
        return product(self, x)

    return extended
