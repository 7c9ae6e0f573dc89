"""Moved to `sparcom._system.unfinished`."""

from sparcom._system.unfinished import remove_all, temporary

__all__ = ["remove_all", "temporary"]
