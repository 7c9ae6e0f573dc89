"""The learned solver: the evidence that the likelihood gives, and the network that reads it."""
