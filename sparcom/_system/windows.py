"""What is done otherwise on Windows."""

import os
import tempfile
from typing import Any

#: Whether this is Windows. Read it as ``windows.RUNNING``, so that tests can set it.
RUNNING = os.name == "nt"


def detached(image: Any) -> Any:
    """Return an array that doesn't hold its file: Windows can't replace or delete a mapped one.

    There, a memory map is copied to a scratch file that goes when the array does, so that a
    time-lapse of any length still takes no memory.
    """
    import numpy as np  # the command's help imports this module

    if not RUNNING or not isinstance(image, np.memmap):
        return image
    with tempfile.TemporaryFile() as scratch:
        for plane in image:
            scratch.write(plane.data)
        scratch.flush()
        return np.memmap(scratch, image.dtype, "r", shape=image.shape)
