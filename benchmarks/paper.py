"""The baseline: the paper's algorithms as printed, written fairly in NumPy.

Everything is complex128, R_y is formed, and loops are vectorised. Only the errata are corrected,
and the sensing operator has the toolkit's scale and centring, so that answers can be compared.
"""

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import ProximalGradient


class Model:
    def __init__(self, psf, size, factor=8):
        self.size, self.fine = size, size * factor
        frequencies = np.fft.fftfreq(size)
        self.index = np.rint(frequencies * size).astype(int)
        phase = np.exp(1j * np.pi * frequencies * (factor - 1) / factor)
        self.diagonal = psf.otf(frequencies[:, None], frequencies) * np.outer(phase, phase) / size
        column = np.abs(self.partial_ifft2(np.abs(self.diagonal) ** 2)) ** 2
        self.eigenvalues = np.fft.fft2(column)  # Algorithm 5
        self.lipschitz = self.eigenvalues.real.max()

    def partial_ifft2(self, spectra):
        """Zero-pad and transform one axis, then the other."""
        tall = np.zeros((*spectra.shape[:-2], self.fine, self.size), complex)
        tall[..., self.index, :] = spectra
        whole = np.zeros((*spectra.shape[:-2], self.fine, self.fine), complex)
        whole[..., self.index] = np.fft.ifft(tall, axis=-2, norm="forward")
        return np.fft.ifft(whole, norm="forward")

    def v(self, movie):
        """Algorithm 6: form R_y, apply Aᴴ to its columns, and keep the diagonal of AᴴR_yA."""
        y = np.fft.fft2(movie - movie.mean(axis=0), norm="ortho").reshape(len(movie), -1)
        covariance = y.T @ y.conj() / len(movie)
        waves = np.exp(-2j * np.pi * np.outer(self.index, np.arange(self.fine)) / self.fine)
        v = np.zeros((self.fine, self.fine), complex)
        for k in range(self.size):  # a row of frequencies at a time, or memory would run out
            columns = covariance[:, k * self.size : (k + 1) * self.size].T
            back = self.partial_ifft2(
                columns.reshape(-1, self.size, self.size) * self.diagonal.conj()
            )
            v += (
                np.einsum("lij,lj->ij", back, self.diagonal[k, :, None] * waves) * waves[k, :, None]
            )
        return v.real

    def fista(self, v, lam, niter):
        """Algorithm 1."""
        x = z = np.zeros_like(v)
        t = 1.0
        for _ in range(niter):
            gradient = np.fft.ifft2(self.eigenvalues * np.fft.fft2(z)).real - v
            u = z - gradient / self.lipschitz
            new = np.sign(u) * np.maximum(np.abs(u) - lam / self.lipschitz, 0)
            new[new < 0] = 0
            t, before = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
            x, z = new, new + (before - 1) / t * (new - x)
        return x

    def stock_fista(self, v, lam, niter):
        """The same, assembled from stock PyLops and PyProximal parts."""
        F = pylops.signalprocessing.FFT2D(v.shape, norm="ortho", real=True, engine="scipy")
        half = self.eigenvalues.real[:, : self.fine // 2 + 1]
        M = F.H @ pylops.Diagonal(half.ravel(), dtype=complex) @ F
        f, g = pyproximal.Quadratic(Op=M, b=lam - v.ravel()), pyproximal.Box(0, np.inf)
        start, tau = np.zeros(v.size), 1 / self.lipschitz
        return ProximalGradient(f, g, start, tau=tau, niter=niter, acceleration="fista").reshape(
            v.shape
        )
