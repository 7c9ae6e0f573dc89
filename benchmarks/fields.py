"""What a user waits for on a whole field, and the memory, beside release 1.2 in the same run.

Run ``python -m benchmarks.fields [TABLE ...]`` from the root of a git checkout, on an idle Linux
machine with two cores or more. It takes about 6 minutes, and 1 GB of temporary files.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

import numpy as np
import tifffile

from benchmarks import scenes
from benchmarks.tables import Table, show_all
from sparcom.quality import fidelity

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "a30d4d0"
WINDOW = 60  # frames
# A child's peak memory starts from its parent's, so a small process stands between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Checkout:
    """One version of the source, run in processes of its own with a compile cache of its own."""

    def __init__(self, name, source, folder, stack, side):
        self.name = name
        self.folder = folder
        self.stack = stack
        self.environment = os.environ | {"PYTHONPATH": str(source)}
        self.environment["NUMBA_CACHE_DIR"] = str(folder / "cache")
        self.stopwatches = {}
        self.warm = set()
        # A first run on a few tiles compiles and loads what the timed one needs.
        self.warm_up = {"frames": "0:130", "roi": "0:{0},0:{0}".format(min(side, 130))}
        folder.mkdir()

    def command(self, *words):
        """Return the seconds and the peak megabytes of the `sparcom` command."""
        line = [sys.executable, "-c", PEAK, sys.executable, "-m", "sparcom", *words, "--overwrite"]
        start = time.perf_counter()
        peak = subprocess.check_output(list(map(str, line)), cwd=self.folder, env=self.environment)
        return time.perf_counter() - start, int(peak) * 1024 / 1e6

    def from_file(self, movie, method, *words):
        """Return those of a reconstruction on two cores, whose loops are already compiled."""
        words = ("-o", "image.tif", "--pixel-size", scenes.PIXEL_SIZE, "--workers", 2, *words)
        if method not in self.warm:
            small = (f"--{name}={value}" for name, value in self.warm_up.items())
            self.command("reconstruct", movie, "--method", method, *words, *small)
            self.warm.add(method)
        return self.command("reconstruct", movie, "--method", method, *words)

    def in_memory(self, movie, method, processes=1, **options):
        """Return the seconds and the image of a movie in memory, in each of so many processes."""
        usual = {"pixel_size": scenes.PIXEL_SIZE, "workers": 1, "quality": False}
        options = {"method": method} | usual | options
        if (kind := (method, processes, "window" in options, options["quality"])) not in self.warm:
            self._time(movie, processes, options | self.warm_up)
            self.warm.add(kind)
        return self._time(movie, processes, options), np.load(self.folder / "0.npy")

    def _time(self, movie, processes, options):
        stopwatches = [self._stopwatch(number) for number in range(processes)]
        for number, stopwatch in enumerate(stopwatches):
            job = [str(movie), f"{number}.npy", options | {"first_core": number}]
            print(json.dumps(job), file=stopwatch.stdin, flush=True)
        return np.mean([float(stopwatch.stdout.readline()) for stopwatch in stopwatches])

    def _stopwatch(self, number):
        if number not in self.stopwatches:
            line = [sys.executable, ROOT / "benchmarks/stopwatch.py"]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            process = subprocess.Popen(line, cwd=self.folder, env=self.environment, **pipes)
            self.stopwatches[number] = self.stack.enter_context(process)
        return self.stopwatches[number]


class Race:
    """The tables. `old` is the release, `new` is this checkout, and `best` its best method."""

    def __init__(self, old, new, folder, side, frames, best, rounds):
        self.old, self.new, self.folder = old, new, folder
        self.side, self.frames, self.best, self.rounds = side, frames, best, rounds
        self.size = f"{side}²×{frames:,}"
        self.runs = [(old, best), (new, best), (new, "l1")]

    @cached_property
    def scene(self):
        return scenes.flat(0, (self.side, self.side), frames=self.frames)

    @cached_property
    def movie(self):
        np.save(self.folder / "movie.npy", self.scene.movie.round().astype("u2"))
        return self.folder / "movie.npy"

    def tiff(self, side, frames):
        """Write a 16-bit movie of any size, by repeating the scene in space and time."""
        small = np.load(self.movie)
        repeats = -(-side // self.side)
        # Each copy starts at another frame, so that the copies blink independently.
        delays = np.linspace(0, len(small), repeats**2, endpoint=False, dtype=int)

        def plane(t):
            copies = small[(t + delays.reshape(repeats, repeats)) % len(small)]
            return np.hstack(np.hstack(copies))[:side, :side]

        planes = map(plane, range(frames))
        path = self.folder / "movie.tif"
        tifffile.imwrite(path, planes, shape=(frames, side, side), dtype="u2", bigtiff=True)
        return path

    def quickest(self, *runs):
        """Return each run's least seconds and its image. They take turns, as the pace drifts."""
        rounds = [
            [
                checkout.in_memory(self.movie, method, **options)
                for checkout, method, options in runs
            ]
            for _ in range(self.rounds)
        ]
        return [min(own, key=lambda run: run[0]) for own in zip(*rounds, strict=True)]

    def demo(self):
        table = Table("The first demo, with an empty compile cache", "1.2, s", "Now, s", "Gain")
        (old, _), (new, _) = self.old.command("demo"), self.new.command("demo")
        table.add(f"{old:.1f}", f"{new:.1f}", f"{old / new:.2f}")
        return table

    def methods(self):
        header = ("Method", "Frames", "Checks", "1.2, s", "Now, s", "Gain", "Fidelity, 1.2", "Now")
        table = Table(f"One core, {self.side}²", *header)
        truth = self.scene.truth()
        # Each run and its least gain. A tenth is the machine's noise.
        rows = [
            (self.best, WINDOW, False, 1.7),
            (self.best, self.frames, False, 1.2),
            (self.best, self.frames, True, 1.3),
            ("l1", self.frames, False, 0.9),
            ("likelihood", self.frames, False, 0.9),
        ]
        for method, frames, checks, gain in rows:
            options = {"frames": f"0:{frames}", "quality": checks}
            runs = ((checkout, method, options) for checkout in (self.old, self.new))
            (old, before), (new, after) = self.quickest(*runs)
            times = (f"{old:.1f}", f"{new:.1f}", table.at_least(old / new, gain))
            score = fidelity(before, truth)
            least = round(score - (0.012 if frames == WINDOW else 0.005), 4)
            kept = table.at_least(fidelity(after, truth), least, ".4f")
            table.add(method, str(frames), "on" if checks else "off", *times, f"{score:.4f}", kept)
        return table

    def workers(self):
        header = ("Version", "Method", "Two workers, s", "Each of two processes, s", "Share")
        table = Table(f"Two workers against two separate processes, {self.size}", *header)
        for checkout, method in self.runs:
            runs = ((checkout, method, {way: 2}) for way in ("workers", "processes"))
            (two, together), (both, alone) = self.quickest(*runs)
            if not np.array_equal(together, alone):
                print(f"The number of workers changed the image of {method}.")
                table.missed = True
            share = table.at_least(both / 2 / two, 0.88 if checkout is self.new else None)
            table.add(checkout.name, method, f"{two:.1f}", f"{both:.1f}", share)
        return table

    def lapse(self):
        count = min(8, self.frames // WINDOW)
        header = ("Version", "Method", "A window, s", "A movie alone, s", "Share")
        table = Table(f"{count} windows of {self.side}²×{WINDOW}, on one core", *header)
        for checkout, method in self.runs:
            (alone, _), (lapse, _) = self.quickest(
                (checkout, method, {"frames": f"0:{WINDOW}"}),
                (checkout, method, {"frames": f"0:{count * WINDOW}", "window": WINDOW}),
            )
            most = 0.8 if checkout is self.new else np.inf
            share = table.at_most(lapse / count / alone, most, ".2f")
            table.add(checkout.name, method, f"{lapse / count:.2f}", f"{alone:.2f}", share)
        return table

    def command(self):
        title = f"The command with its checks, from a file of {2 * self.side}²×{self.frames:,}"
        table = Table(f"{title}, on two cores", "Version", "Method", "Seconds", "Memory, MB")
        movie = self.tiff(2 * self.side, self.frames)
        most = np.inf
        for checkout, method in self.runs:
            seconds, peak = checkout.from_file(movie, method)
            memory = table.at_most(peak, most, ".0f")
            most = round(peak) if checkout is self.old else most
            table.add(checkout.name, method, f"{seconds:.1f}", memory)
        return table

    def length(self):
        few = round(0.4 * self.frames)
        header = ("Version", f"{few:,} frames, MB", f"{10 * few:,}, MB", "Ratio")
        table = Table(f"Ten times the frames of {self.side}², with `l1`", *header)
        movie = self.tiff(self.side, 10 * few)
        for checkout in (self.old, self.new):
            _, short = checkout.from_file(movie, "l1", "--frames", f"0:{few}")
            _, long = checkout.from_file(movie, "l1")
            ratio = table.at_most(long / short, 1.2 if checkout is self.new else np.inf, ".2f")
            table.add(checkout.name, f"{short:.0f}", f"{long:.0f}", ratio)
        return table

    def area(self):
        sides = (16, self.side, round(self.side * 10**0.5))
        frames = max(130, round(0.3 * self.frames))
        header = ("Less start-up", f"{sides[1]}²", f"{sides[2]}²", "Ratio")
        table = Table(f"Ten times the area, with {frames} frames and `l1`", *header)
        movie = self.tiff(sides[2], frames)
        # The checks' cost does not follow the area, and would blur the start-up that is subtracted.
        regions = (("--no-quality", "--roi", f"0:{side},0:{side}") for side in sides)
        idle, small, large = np.array([self.new.from_file(movie, "l1", *r) for r in regions])
        for name, one, ten in zip(("Seconds", "MB"), small - idle, large - idle, strict=True):
            table.add(name, f"{one:.1f}", f"{ten:.1f}", table.at_most(ten / one, 12, ".1f"))
        return table


#: The demo comes first, while the compile caches are empty.
TABLES = ("demo", "methods", "workers", "lapse", "command", "length", "area")


def unpacked(folder):
    """Return a folder that holds the release, from this checkout's history."""
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--release", type=Path, help="a checkout of 1.2; by default from git")
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--best", default="learned", help="the method that is raced beside l1")
    parser.add_argument("--rounds", type=int, default=1, help="keep the quickest of so many runs")
    given = parser.parse_args()
    if unknown := set(given.tables) - set(TABLES):
        parser.error(f"There is no table called {unknown.pop()}.")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        release = (given.release or unpacked(folder / "release")).resolve()
        old = Checkout("1.2", release, folder / "old", stack, given.side)
        new = Checkout("now", ROOT, folder / "new", stack, given.side)
        race = Race(old, new, folder, given.side, given.frames, given.best, given.rounds)
        chosen = [name for name in TABLES if name in (given.tables or TABLES)]
        return show_all(getattr(race, name)() for name in chosen)


if __name__ == "__main__":
    sys.exit(main())
