"""What the application raises and warns."""


class InputError(ValueError):
    """A file, movie or option can't be used. The message names the cause and the remedy."""


class MovieWarning(UserWarning):
    """The movie was reconstructed, but something about it limits trust in the image."""
