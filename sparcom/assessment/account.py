"""The former name of `sparcom.quality.assess`."""

from sparcom.quality.assess import assess as account

__all__ = ["account"]
