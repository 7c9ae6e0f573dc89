"""A cheap reconstruction, for the tests whose subject is neither the default nor the checks."""

import sparcom


def reconstruct(movie, **options):
    """Run l1 without the checks, unless the options, a report or stored settings ask for more."""
    cheap = {"method": None if "settings" in options else "l1", "quality": "report" in options}
    return sparcom.reconstruct(movie, **cheap | options)
