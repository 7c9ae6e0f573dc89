"""An import path that programs and pickles may name. The code is in `sparcom.quality`."""
