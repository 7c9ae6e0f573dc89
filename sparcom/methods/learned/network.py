"""Opening the network's weights."""

import os

from solvers.learned.network import SHIPPED, Network
from sparcom.errors import InputError


def load_network(path: str | os.PathLike[str] | None = None) -> Network:
    """Return the network in a file, or else the shipped one."""
    try:
        return Network(path or SHIPPED)
    except OSError as error:
        raise InputError(
            f"The weights {path} can't be read ({error.strerror}). Check the file's name."
        ) from error
    except ValueError as error:
        raise InputError(str(error)) from error
