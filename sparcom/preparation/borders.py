"""The former home of `FilledBorders`."""

from sparcom.preparation.faults.borders import FilledBorders

__all__ = ["FilledBorders"]
