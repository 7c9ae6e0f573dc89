"""Filming a scene, or a z-stack of beads."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparcom_ops.psf.base import PSF
from sparcom_ops.psf.depth import DepthPSF
from sparcom_ops.simulation._exposure import Emitters, blinks
from sparcom_ops.simulation.cameras import EMCCD, PLAIN, SCMOS, correct_pixels, random_factors
from sparcom_ops.validation import grid_shape, non_negative, positive, seeded, whole_number


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated movie and the truth behind it.

    Attributes
    ----------
    movie : ndarray
        (frames, rows, columns), float32, in counts: one a photon, unless the camera has a gain.
    emitters : ndarray
        (n, 2): the mean position of each emitter, except those of `out_of_focus`.
    variances : ndarray
        (n,): the variance of each one's brightness over these very frames, in counts².
    drift : ndarray
        (frames, 2): the sample's displacement from its mean position.
    bad_pixels : ndarray
        The (row, column) indices of the flickering pixels.
    cosmic_rays : ndarray
        The (frame, row, column) indices of the hits.
    depths : ndarray
        (n,): the depth of each emitter; 0 in a flat scene.
    corrected_pixels : ndarray
        The (row, column) indices of the pixels that the camera replaced.
    """

    movie: NDArray
    emitters: NDArray
    variances: NDArray
    drift: NDArray
    bad_pixels: NDArray
    cosmic_rays: NDArray
    depths: NDArray = field(default_factory=lambda: np.empty(0))
    corrected_pixels: NDArray = field(default_factory=lambda: np.empty((0, 2), int))

    def truth(self, factor: int = 8, depths: ArrayLike | None = None) -> NDArray:
        """Return the ideal reconstruction: the variances, binned `factor` times finer.

        It is the projection along the depth. Given the `depths` of some planes, it is (planes,
        rows, columns) instead, with each emitter in the nearest plane.
        """
        factor = whole_number("factor", factor)
        if depths is None:
            return self._binned(factor, slice(None))
        planes = np.asarray(depths, float)
        if planes.ndim != 1 or not planes.size or not np.isfinite(planes).all():
            raise ValueError(f"depths must list the finite depth of each plane, not {depths!r}.")
        nearest = np.abs(self.depths[:, None] - planes).argmin(axis=1)
        return np.array([self._binned(factor, nearest == plane) for plane in range(len(planes))])

    def _binned(self, factor: int, chosen: NDArray | slice) -> NDArray:
        shape = self.movie.shape[1:]
        bins = [n * factor for n in shape]
        span = [(0, n) for n in shape]
        image, _ = np.histogramdd(self.emitters[chosen], bins, span, weights=self.variances[chosen])
        return image.astype(np.float32)

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.emitters)} emitters, movie of shape {self.movie.shape}>"


def simulate(
    emitters: ArrayLike,
    shape: tuple[int, int],
    psf: PSF,
    *,
    frames: int = 500,
    on_fraction: float = 0.1,
    on_time: float | None = None,
    photons: ArrayLike = 400.0,
    background: float = 50.0,
    read_noise: float = 1.5,
    offset: float = 100.0,
    shot_noise: bool = True,
    snr: float | None = None,
    bleaching: float = 1.0,
    drift: ArrayLike = (0.0, 0.0),
    flicker: float = 0.0,
    out_of_focus: tuple[ArrayLike, PSF] | None = None,
    bad_pixels: int = 0,
    cosmic_rays: int = 0,
    camera: EMCCD | SCMOS | None = None,
    corrected_pixels: int = 0,
    growth: float = 0.0,
    seed: int = 0,
) -> Simulation:
    """Film blinking emitters.

    Parameters
    ----------
    emitters : array_like
        (n, 2) positions, as (row, column) in camera pixels. Those outside the field shine into it.
        With a `DepthPSF` they may be (n, 3), as (row, column, depth).
    shape : (int, int)
        Rows and columns of a frame.
    psf : PSF
        The PSF, drawn in the pixel domain out to where it falls to 1/10,000 of its peak.
    frames : int, optional
        Length of the movie.
    on_fraction : float, optional
        Share of the time that an emitter is on.
    on_time : float, optional
        Mean length of a blink in frames, for a Markov chain. By default frames are independent.
    photons : float or array_like, optional
        Photons a frame from an emitter that is on, or (n,) such numbers for unequal dyes. Their
        mean then serves for `out_of_focus` and the faults.
    background : float, optional
        Photons a frame on every pixel.
    read_noise, offset : float, optional
        The camera's Gaussian noise and its dark level, in counts.
    shot_noise : bool, optional
        Whether photons arrive by Poisson's law.
    snr : float, optional
        Replaces shot and read noise by white Gaussian noise N with 20 log₁₀(‖Y‖ / ‖N‖) = `snr`, as
        in the paper. Y is the light of all emitters, without `background` and `offset`.
    bleaching : float, optional
        Share of the emitters still alive in the last frame.
    drift : array_like, optional
        The total (rows, columns) of a steady drift centred on `emitters`, or a (frames, 2) path
        that is added to them.
    flicker : float, optional
        The lamp's relative standard deviation from frame to frame.
    out_of_focus : (array_like, PSF), optional
        Other emitters and their wider PSF. They behave like the rest, but are not in the truth.
    bad_pixels : int, optional
        Number of pixels that jump, in 30% of the frames, by 1 to 2 times `photons`.
    cosmic_rays : int, optional
        Number of hits on one pixel in one frame, of 10 to 30 times `photons`.
    camera : EMCCD or SCMOS, optional
        Adds the noise of that kind of sensor. By default all pixels are alike, with a gain of 1.
    corrected_pixels : int, optional
        Number of pixels that the camera replaces by the mean of their eight neighbours, as sCMOS
        cameras do with defects. None touches another, or the edge.
    growth : float, optional
        The PSF is magnified steadily from 1 at the left edge to 1 + `growth` at the right.
    seed : int, optional
        Each effect has its own random stream, so adding a fault leaves the blinking as it was.

    Returns
    -------
    Simulation

    See Also
    --------
    bead_stack : The z-stack that calibrates a depth-dependent PSF.

    Examples
    --------
    >>> from sparcom_ops.psf.gaussian import GaussianPSF
    >>> simulation = simulate([(8.3, 9.6)], (16, 20), GaussianPSF(1.1), frames=100)
    >>> simulation.movie.shape, simulation.truth(factor=4).shape
    ((100, 16, 20), (64, 80))
    """
    shape = grid_shape(shape)
    frames = whole_number("frames", frames)
    sample = Emitters(emitters, psf, photons, growth)
    groups = [sample]
    if out_of_focus is not None:
        if not isinstance(out_of_focus, tuple | list) or len(out_of_focus) != 2:
            raise ValueError("out_of_focus must be a pair: (emitters, psf).")
        groups.append(Emitters(*out_of_focus, sample.mean_photons, growth))
    path = _drift_path(drift, frames)
    background = non_negative("background", background)
    read_noise = non_negative("read_noise", read_noise)
    offset = non_negative("offset", offset)
    bad_pixels = whole_number("bad_pixels", bad_pixels, least=0)
    cosmic_rays = whole_number("cosmic_rays", cosmic_rays, least=0)
    corrected_pixels = whole_number("corrected_pixels", corrected_pixels, least=0)
    if snr is not None and not math.isfinite(snr):
        raise ValueError(f"snr must be a finite number of decibels, not {snr!r}.")
    if camera is not None and not isinstance(camera, EMCCD | SCMOS):
        raise ValueError(f"camera must be EMCCD(...) or SCMOS(...), not {camera!r}.")
    if camera is not None and (snr is not None or not shot_noise):
        raise ValueError("A camera brings its own noise. Leave out snr and shot_noise.")
    # A seed's movie depends on the order of these streams, so a new one goes last.
    streams = seeded(seed).spawn(8)
    lamp_rng, shot_rng, read_rng, pixel_rng, ray_rng, *blink_rngs, defect_rng = streams

    lamp = random_factors(non_negative("flicker", flicker), (frames,), lamp_rng)
    movie = np.zeros((frames, *shape), np.float32)
    variances = []
    for group, rng in zip(groups, blink_rngs, strict=False):
        shining = blinks(len(group.positions), frames, on_fraction, on_time, bleaching, rng)
        variances.append(group.expose(movie, shining, lamp, path))

    if snr is not None:
        power = np.mean([np.square(frame, dtype=float).mean() for frame in movie])
        read_noise = math.sqrt(power) * 10 ** (-snr / 20)
    movie += (background * lamp).astype(np.float32)[:, None, None]
    if shot_noise and snr is None:
        for frame in movie:
            frame[:] = shot_rng.poisson(frame)
    camera = camera or PLAIN
    camera.read_out(movie, read_noise, read_rng)
    movie += offset

    # The faults are scaled by one emitter's counts: bad pixels jump, and rays raise single values.
    counts = camera.gain * sample.mean_photons
    pixels = _distinct(shape, bad_pixels, pixel_rng)
    for y, x in pixels:
        movie[:, y, x] += counts * pixel_rng.uniform(1, 2) * (pixel_rng.random(frames) < 0.3)
    rays = _distinct(movie.shape, cosmic_rays, ray_rng)
    movie[tuple(rays.T)] += counts * ray_rng.uniform(10, 30, cosmic_rays)
    corrected = correct_pixels(movie, corrected_pixels, defect_rng)
    middle = path.mean(axis=0).round(12)
    return Simulation(
        movie=movie,
        emitters=sample.positions + middle,
        variances=camera.gain**2 * variances[0],
        drift=path - middle,
        bad_pixels=pixels,
        cosmic_rays=rays,
        depths=sample.depths,
        corrected_pixels=corrected,
    )


def _distinct(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> NDArray:
    """Return the sorted indices of `count` different places, chosen at random."""
    if count > math.prod(shape):
        raise ValueError(f"{count} faults do not fit in a shape of {shape}. Ask for fewer.")
    flat = np.sort(rng.choice(math.prod(shape), count, replace=False))
    return np.column_stack(np.unravel_index(flat, shape))


def _drift_path(drift: ArrayLike, frames: int) -> NDArray:
    path = np.asarray(drift, float)
    if path.shape not in ((2,), (frames, 2)) or not np.isfinite(path).all():
        raise ValueError(
            f"drift must be a finite (rows, columns) total or a path of shape ({frames}, 2); "
            f"this one has shape {path.shape}."
        )
    if path.ndim == 2:
        return path
    return np.outer((np.arange(frames) - (frames - 1) / 2) / max(frames - 1, 1), path)


def bead_stack(
    beads: ArrayLike,
    shape: tuple[int, int],
    psf: DepthPSF,
    *,
    slices: int = 61,
    step: float = 0.25,
    photons: ArrayLike = 20000.0,
    background: float = 20.0,
    read_noise: float = 1.5,
    offset: float = 100.0,
    hot_pixels: int = 0,
    seed: int = 0,
) -> NDArray:
    """Return a z-stack of beads as a 16-bit camera records it: (slices, rows, columns).

    Parameters
    ----------
    beads : array_like
        (n, 2) positions, as (row, column) in camera pixels. A third column gives each bead's depth
        in the middle slice, which is otherwise 0.
    shape : (int, int)
        Rows and columns of a slice.
    psf : DepthPSF
        The PSF. The beads have no size of their own.
    slices : int, optional
        Number of slices.
    step : float, optional
        The rise in depth from one slice to the next, in camera pixels.
    photons : float or array_like, optional
        Photons a slice from every bead, or from each.
    background : float, optional
        Photons a slice on every pixel.
    read_noise, offset : float, optional
        The camera's Gaussian noise and its dark level, in counts.
    hot_pixels : int, optional
        Number of pixels that read high in every slice, by 1 to 10% of `photons`.
    seed : int, optional
        Chooses the noise and the hot pixels.

    See Also
    --------
    sparcom_ops.BeadPSF : Recovers the PSF from such a stack.

    Examples
    --------
    >>> from sparcom_ops.psf.depth import DiffractionPSF
    >>> bead_stack([(9.2, 12.6)], (20, 24), DiffractionPSF(6.6, 1.4), slices=5).shape
    (5, 20, 24)
    """
    if not isinstance(psf, DepthPSF):
        raise ValueError(
            f"psf must be a DepthPSF, such as DiffractionPSF(6.6, 1.4), not {type(psf).__name__}."
        )
    emitters = Emitters(beads, psf, photons, growth=0)
    slices = whole_number("slices", slices)
    stage = positive("step", step) * (np.arange(slices) - (slices - 1) / 2)
    hot_pixels = whole_number("hot_pixels", hot_pixels, least=0)
    rng = seeded(seed)

    # Each bead in each slice is an emitter of its own, which shines in that slice alone.
    emitters.positions = np.tile(emitters.positions, (slices, 1))
    emitters.depths = np.add.outer(stage, emitters.depths).ravel()
    emitters.photons = np.tile(emitters.photons, slices)
    shining = np.split(np.arange(len(emitters.depths)), slices)
    stack = np.zeros((slices, *grid_shape(shape)), np.float32)
    emitters.expose(stack, shining, lamp=np.ones(slices), path=np.zeros((slices, 2)))

    for image in stack:
        image[:] = rng.poisson(image + non_negative("background", background))
    PLAIN.read_out(stack, non_negative("read_noise", read_noise), rng)
    stack += non_negative("offset", offset)
    rows, columns = _distinct(stack.shape[1:], hot_pixels, rng).T
    stack[:, rows, columns] += emitters.mean_photons / 10 * rng.uniform(0.1, 1, hot_pixels)
    return np.rint(stack).clip(0, 2**16 - 1).astype(np.uint16)
