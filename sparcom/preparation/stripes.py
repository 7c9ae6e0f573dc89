"""The former home of `Stripes`."""

from sparcom.preparation.faults.stripes import Stripes

__all__ = ["Stripes"]
