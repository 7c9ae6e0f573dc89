"""Training the network of the method ``learned``, on simulations. It needs the extra ``train``."""
