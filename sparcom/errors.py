"""What the application raises and warns."""


class InputError(ValueError):
    """A file, movie or option can't be used. The message names the cause and the remedy."""


class MovieWarning(UserWarning):
    """The movie was reconstructed, but something about it limits trust in the image."""


def cause_of(error: BaseException) -> str:
    """Return what to tell the user about a failure."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Lower --factor or --workers, or use --roi."
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
