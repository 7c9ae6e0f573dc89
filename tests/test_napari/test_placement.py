"""Results must lie exactly over their movie, as napari's own transforms and its canvas judge."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from sparcom_ops import DiffractionPSF, GaussianPSF
from sparcom_ops.simulation import bead_stack, simulate


def edges(layer, top=0, left=0, shape=None):
    """Return the world positions of the outer corners of a block of a layer's pixels."""
    rows, columns = shape or layer.data.shape[-2:]
    corners = [(top, left), (top + rows, left), (top + rows, left + columns)]
    leading = (0,) * (layer.ndim - 2)
    return [layer.data_to_world((*leading, r - 0.5, c - 0.5))[-2:] for r, c in corners]


@pytest.mark.parametrize(
    "transform",
    [
        {"scale": (0.02, 0.1, 0.1), "translate": (3, -7, 2.5), "units": ("s", "um", "um")},
        {"scale": (1, -2, 3), "rotate": 30, "translate": (0, 5, 9)},
        {"affine": [[1, 0, 0, 0], [0, 1, 0.2, 4], [0, -0.1, 2, 6], [0, 0, 0, 1]]},
    ],
)
def test_the_image_covers_its_part_of_the_movie(viewer, run, movie, transform):
    layer = viewer.add_image(movie, **transform)
    run(roi="3:21,5:30", factor=3)
    image = viewer.layers[-1]
    np.testing.assert_allclose(edges(image), edges(layer, 3, 5, (18, 25)), atol=1e-9)
    assert image.units == layer.units[-2:]
    np.testing.assert_allclose(edges(viewer.layers[-2]), edges(image), atol=1e-9)


def test_on_the_screen_an_emitter_sits_on_its_spot(viewer, run):
    frames = simulate([(9.3, 14.8)], (20, 24), GaussianPSF(1.1), photons=20_000, on_fraction=0.5)
    pixels = frames.movie - 150
    viewer.add_image(pixels, scale=(1, 100, 100), units="nm", contrast_limits=(0, 3000))
    viewer.dims.set_current_step(0, int(pixels.sum(axis=(1, 2)).argmax()))
    run(roi="2:19,5:24", fwhm=259)
    viewer.reset_view()

    def centre(shown):
        for layer in viewer.layers:
            layer.visible = layer is shown
        screen = viewer.screenshot(flash=False)[..., :3].sum(axis=2, dtype=float)
        return np.array(ndimage.center_of_mass(screen * (screen > 0.03 * screen.max())))

    # A camera pixel is about 30 of the screen's, and an image pixel about 4.
    np.testing.assert_allclose(centre(viewer.layers[-1]), centre(viewer.layers[0]), atol=1.5)


@pytest.mark.parametrize("channels", [False, True])
def test_a_time_lapse_follows_the_movies_slider(viewer, run, movie, channels):
    layer = viewer.add_image(np.stack([movie, movie], axis=1) if channels else movie)
    layer.scale = (0.5, *layer.scale[1:])
    picks = {"axes": "TCYX", "channel": 1} if channels else {}
    run(window=30, frames="20:200:2", **picks)
    lapse = viewer.layers[-1]
    assert viewer.dims.ndim == layer.ndim
    images = lapse.data.reshape(3, 192, 256)
    for frame, window in [(20, 0), (78, 0), (80, 1), (138, 1), (140, 2), (198, 2)]:
        viewer.dims.set_point(0, 0.5 * frame)
        if channels:
            viewer.dims.set_point(1, frame % 2)
        row, column = np.unravel_index(images[window].argmax(), (192, 256))
        place = lapse.data_to_world((0,) * (lapse.ndim - 2) + (row, column))[-2:]
        assert (
            lapse.get_value((*viewer.dims.point[:-2], *place), world=True) == images[window].max()
        )


def test_a_time_lapse_of_sums_is_centred_on_its_camera_frames(viewer, run, movie):
    viewer.add_image(movie)
    run(window=20, sum_frames=4, frames="30:200")
    lapse = viewer.layers[-1]
    centres = [lapse.data_to_world((window, 0, 0))[0] for window in range(len(lapse.data))]
    assert centres == [np.mean(range(30, 110)), np.mean(range(110, 190))]


@pytest.mark.parametrize("plugin", ["napari", "sparcom-ops"])
def test_a_typed_pixel_size_reaches_all_layers(viewer, widget, run, movie, tmp_path, plugin):
    tifffile.imwrite(tmp_path / "movie.tif", movie)
    other = viewer.add_image(movie, name="other")
    (layer,) = viewer.open(tmp_path / "movie.tif", plugin=plugin)
    run()
    earlier = viewer.layers[-1]
    run(pixel_size=107)
    assert other.scale[-1] == 1
    made = viewer.layers[-1]
    widget.panel.run.save(str(tmp_path / "image.tif"))
    (saved,) = viewer.open(tmp_path / "image.tif", plugin="sparcom-ops")
    field = [(0, 0), (24 * 107, 0), (24 * 107, 32 * 107)]
    for one in (layer, earlier, made, saved):
        np.testing.assert_allclose(edges(one), field, atol=1e-6)
        assert str(one.units[-1]) == "nanometer"

    widget.form.enter("pixel_size", 50)
    widget.form.controls["pixel_size"].native.editingFinished.emit()
    assert (layer.scale[-1], made.scale[-1]) == pytest.approx((50, 50 / 8))


def test_a_multiscale_layer_is_taken_at_its_finest(viewer, run, movie):
    layer = viewer.add_image([movie, movie[:, ::2, ::2]], multiscale=True)
    run()
    np.testing.assert_allclose(edges(viewer.layers[-1]), edges(layer, shape=(24, 32)))


@pytest.mark.parametrize("frames_each", ["", 150])
def test_a_volume_has_its_emitter_at_the_true_place_and_depth(viewer, run, tmp_path, frames_each):
    psf = DiffractionPSF(6.6, 1.4, astigmatism=2.0)
    tifffile.imwrite(tmp_path / "beads.tif", bead_stack([(16, 16)], (32, 32), psf))
    frames = simulate([(9.3, 14.8, 2.0)], (20, 24), psf, frames=300, photons=5000).movie
    layer = viewer.add_image(frames, scale=(1, 0.1, 0.1), units=("s", "um", "um"))
    depth = {"volume": True, "psf": tmp_path / "beads.tif", "psf_step": 25, "depth_step": 100}
    run(method="likelihood", iterations="", factor=4, window=frames_each, **depth)

    volume = viewer.layers[-1]
    assert viewer.dims.displayed == (0, 2, 3)
    assert not layer.visible
    brightest = np.unravel_index(volume.data.argmax(), volume.data.shape)
    z, _, row, column = volume.data_to_world(brightest)
    np.testing.assert_allclose(z, 0.2, atol=0.06)
    np.testing.assert_allclose((row, column), layer.data_to_world((0, 8.8, 14.3))[1:], atol=0.02)
    for frame in (0, 299):
        viewer.dims.set_point(1, frame)
        assert viewer.screenshot(flash=False)[..., :3].max() > 200
