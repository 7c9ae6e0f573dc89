"""Moved."""

from sparcom.methods.resampling import cubic

__all__ = ["cubic"]
