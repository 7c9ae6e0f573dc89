"""Moved to `sparcom.tiling.regions`."""

from sparcom.tiling.regions import Region, strongest

__all__ = ["Region", "strongest"]
