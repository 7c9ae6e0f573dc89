"""One account of how the sample moves. `path` weighs what the other modules measure."""
