"""
14. A moving sample
===================

SPARCOM needs few frames, so it can follow a living cell: ``window`` makes one image from every so
many frames. A short window gives a rough image, and a long one smears what moves. This tutorial
measures both, and finds the length between them.

Film it
-------
Filaments keep still in the upper part of the field. Below them, three vesicles 300 nm across move
to the right by 1 nm a frame, which is 100 nm a second at 100 frames a second. Light adds up, so the
two parts are filmed apart and summed.
"""

import base64
import io
import warnings

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from PIL import Image
from scipy.ndimage import gaussian_filter

import sparcom
from sparcom.quality import fidelity
from sparcom_ops import AiryPSF
from sparcom_ops.simulation import filaments, simulate

shape = (28, 28)
frames = 700
speed = 0.01  # camera pixels of 100 nm, in each frame
psf = AiryPSF(660 / 100, 1.4)

still = filaments(shape, count=7, seed=2)
still = still[still[:, 0] < 18]
turn = np.linspace(0, 2 * np.pi, 80, endpoint=False)
ring = 1.5 * np.column_stack([np.sin(turn), np.cos(turn)])
vesicles = np.vstack([ring + centre for centre in np.array([(23, 4), (24, 10), (23, 16)])])
path = np.outer(np.arange(frames), (0, speed))

dark = {"background": 0, "offset": 0, "read_noise": 0}
movie = simulate(still, shape, psf, frames=frames).movie
movie += simulate(vesicles, shape, psf, frames=frames, drift=path, seed=1, **dark).movie


def truth(moment):
    """Return the sample as it is in one frame."""
    emitters = np.vstack([still, vesicles + path[moment]])
    return np.histogramdd(emitters, np.multiply(shape, 8), [(0, n) for n in shape])[0]


# %%
# Try several windows
# -------------------
# ``step`` is the distance between windows, which may overlap. Here ``frames`` is chosen so that
# windows of every length are centred on the same moments. Most of the field keeps still, so the
# vesicles' motion is not taken for drift of the stage.

moments = range(200, 501, 60)
lapses = {}
for window in (20, 50, 100, 200, 400):
    span = (moments[0] - window // 2, moments[-1] + window // 2)
    options = {"window": window, "step": moments.step, "frames": span, "quality": False}
    with warnings.catch_warnings(action="ignore"):  # the last section shows them
        lapses[window] = sparcom.reconstruct(movie, pixel_size=100, **options)

# %%
# Watch it
# --------
# With 20 frames the filaments shimmer, though they never move: that is chance, and no event. With
# 400 they are steady, but each vesicle travels more than its own width within a window, and is
# drawn as a shape that never existed.


def draw(number):
    """Return a figure of one moment: the truth, and three lengths of window."""
    panels = {f"Truth at frame {moments[number]}": gaussian_filter(truth(moments[number]), 1)}
    panels |= {f"Window of {n} frames": lapses[n].image[number] for n in (20, 100, 400)}
    figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), dpi=80, layout="constrained")
    for ax, (title, image) in zip(axes, panels.items(), strict=True):
        ax.imshow(image, cmap="inferno", vmax=np.quantile(image, 0.995), extent=(0, 28, 28, 0))
        ax.set(title=title, xticks=[], yticks=[])
    bar = AnchoredSizeBar(axes[0].transData, 5, "500 nm", "lower right", color="w", frameon=False)
    axes[0].add_artist(bar)
    return figure


class Animation:
    """Figures as a GIF, which Jupyter and this page play. ``gif`` holds the file's bytes."""

    def __init__(self, figures):
        pictures = []
        for figure in figures:
            png = io.BytesIO()
            figure.savefig(png, format="png")
            plt.close(figure)
            pictures.append(Image.open(png).convert("RGB"))
        gif = io.BytesIO()
        pictures[0].save(
            gif, "GIF", save_all=True, append_images=pictures[1:], duration=400, loop=0
        )
        self.gif = gif.getvalue()

    def _repr_html_(self):
        data = base64.b64encode(self.gif).decode()
        return f'<img alt="The time-lapse, by window" src="data:image/gif;base64,{data}">'


animation = Animation(map(draw, range(len(moments))))
animation  # noqa: B018

# %%
# Measure the trade
# -----------------
# Each image is scored against the sample at the middle of its window.

parts = {"Still filaments": np.s_[: 19 * 8], "Moving vesicles": np.s_[20 * 8 :]}
_, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
for name, rows in parts.items():
    scores = []
    for lapse in lapses.values():
        pairs = zip(lapse.image, map(truth, moments), strict=True)
        scores.append(np.mean([fidelity(image[rows], true[rows]) for image, true in pairs]))
    ax.semilogx(list(lapses), scores, "o-", label=name)
    print(f"{name}:", *(f"{score:.2f}" for score in scores))
ax.set(xlabel="Frames in a window, and nanometres moved in it", ylabel="Fidelity")
ax.set_xticks(list(lapses), map(str, lapses))
ax.minorticks_off()
ax.legend()
plt.show()

# %%
# Choose a window
# ---------------
# What keeps still only gains from more frames. What moves is best with a window in which it
# travels about as far as the finest detail that you hope to see, here 50 to 100 nm. So divide that
# distance by the speed. If this leaves too few frames, record faster or with brighter dyes. A
# smaller ``step`` makes the film smoother, but no sharper in time. :doc:`15_windows_tied_in_time`
# lets short windows share what keeps still.
#
# Unless ``quality=False``, each window is checked, and one that is too long is named:

with warnings.catch_warnings(action="ignore"):
    checked = sparcom.reconstruct(movie, pixel_size=100, window=350)
print(*checked.warnings, sep="\n")

# %%
# The command writes a time-lapse that Fiji and napari play:
#
# .. code-block:: console
#
#     $ sparcom reconstruct movie.tif -o lapse.tif --window 100 --step 25
