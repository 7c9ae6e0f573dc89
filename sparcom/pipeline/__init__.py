"""The stages from a source to a stitched image. `sparcom.execution` shows their order."""
