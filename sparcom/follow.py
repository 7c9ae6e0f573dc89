"""Following a recording: the whole run, again and again, on the frames that are there."""

import math
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sparcom.errors import InputError
from sparcom.execution import execute
from sparcom.io import Growing
from sparcom.methods.catalogue import choices, find_method
from sparcom.options import Options
from sparcom.outputs import Path, check_outputs
from sparcom.pipeline import selection
from sparcom.pipeline.workers import Progress
from sparcom.quality.summary import verdict
from sparcom.result import Reconstruction

# The frames to wait for. Fewer give an image that misleads more than it tells.
_FIRST_FRAMES = 60
# Seconds between looks at the recording, each of which lists a folder or reads a file's index.
_PAUSE = 0.5


def follow(
    source: Any,
    options: Options,
    output: Path | None,
    progress: Progress | None,
    show: Callable[[str, Reconstruction | None], None] = lambda line, result: None,
) -> Reconstruction:
    """Keep replacing the outputs while a recording grows, and return the result of a plain run.

    `show` is given a line on each earlier result, with that result, or on why there is none.
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError("--follow takes one file, folder or pattern in quotes.")
    for path in filter(None, (output, options.uncertainty, options.preview)):
        real, recording = (os.path.realpath(os.path.expanduser(one)) for one in (path, source))
        if os.path.dirname(real) == recording:  # it would be taken for a frame
            raise InputError(f"{path} would be written into the recording. Choose another folder.")
    # Whatever fails later may pass as frames come, so what can't pass is refused now.
    find_method(replace(options, method=choices(options)[0]))
    check_outputs(options, output, shape=(), inputs=())
    options = replace(options, overwrite=True)
    growing: Any = Growing(os.fspath(source))
    start, stop, *stride = options.frames or (0, None)

    seen = made = 0
    idle = 0.0  # only the pauses count, so that a long run is not taken for the recording's end
    obstacle = ""
    while True:
        try:
            count = _length(growing, options)
            if count > seen:
                seen, idle = count, 0
            if count >= (stop or math.inf):
                break
            used = len(range(count)[start :: stride[0] if stride else 1])
            if (due := _news(used // (options.sum_frames or 1), options)) > made:
                made = due
                so_far = replace(options, frames=(start, count, *stride))
                _announce(execute(growing, so_far, output, progress), used, show)
        except InputError as error:
            if obstacle != (obstacle := str(error)):
                show(f"Waiting: {obstacle}", None)
        if idle > options.idle:
            with suppress(InputError):  # a writer that died leaves its last frame unfinished
                _length(source, options)
                growing = source
            break
        if progress:
            progress(f"Waiting, with {seen:,} frames", 0, 1)
        time.sleep(_PAUSE)
        idle += _PAUSE
    return execute(growing, options, output, progress)


def _length(source: Any, options: Options) -> int:
    """Return the number of the camera's frames that all the chosen channels have."""
    with selection.selected(source, replace(options, frames=None, sum_frames=None)) as channels:
        return min(map(len, channels.values()))


def _news(frames: int, options: Options) -> int:
    """Return a number that rises whenever there is a new image to make: windows, or else frames."""
    if options.window:
        return len(range(0, frames - options.window + 1, options.step or options.window))
    return frames if frames >= _FIRST_FRAMES else 0


def _announce(result: Reconstruction, frames: int, show: Callable) -> None:
    windows = f", window {len(result.image)}" if result.settings.get("window") else ""
    facts = result.summary()
    advice = "; ".join(facts[label] for label in facts if label.startswith("Frames"))
    show(f"{frames:,} frames{windows}: {verdict(result).grade}. {advice}.", result)
