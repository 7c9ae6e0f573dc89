"""The names of `sparcom_ops.structure`, until their users import them from there."""

from sparcom_ops.structure import factors, frame_dims, gives_frequencies, sensing_blocks

__all__ = ["factors", "frame_dims", "gives_frequencies", "sensing_blocks"]
