"""Estimates of the PSF and the noise, from a movie's own fluctuations."""
