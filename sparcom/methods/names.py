"""The methods' names. This imports nothing heavy, so that ``sparcom --help`` is quick."""

#: The method that runs unless another is named. Programs pass it `lam`, so it must have a weight.
DEFAULT = "l1"
#: The method that gives the best image of most samples.
BEST = "learned"
#: The paper's method, for the options that tune it.
PAPER = "l1"
#: The method that takes any PSF.
GENERAL = "likelihood"
# These have no weight, and each counts iterations on a scale of its own.
_ON_LIKELIHOOD = ("likelihood", "filaments", "learned")
METHOD_NAMES = ("l1", "reweighted", "tv", "wavelet", "dct", *_ON_LIKELIHOOD)
#: What the help adds to the option `method`.
CHOICES = f"The names are {', '.join(METHOD_NAMES)}. Default: {DEFAULT}."


def tuned_alike(one: object, other: object) -> bool:
    """Whether a weight and a number of iterations that suit one method suit the other."""
    return one == other or (one not in _ON_LIKELIHOOD and other not in _ON_LIKELIHOOD)
