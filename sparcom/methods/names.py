"""The methods' names. This imports nothing heavy, so that ``sparcom --help`` is quick."""

METHOD_NAMES = ("l1", "reweighted", "tv", "wavelet", "dct", "likelihood", "filaments", "learned")
#: The defaults: the best for most samples, the one for any PSF, and the paper's.
BEST, GENERAL, PAPER = "learned", "likelihood", "l1"
#: What the help adds to the option `method`.
CHOICES = (
    f"The names are {', '.join(METHOD_NAMES)}. Default: {BEST}; {GENERAL} for depth, and where "
    f"that can't serve; {PAPER} with --lam, --iterations or --plain."
)
