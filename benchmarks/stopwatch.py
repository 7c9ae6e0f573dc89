"""Times reconstructions for `benchmarks.fields`, with whichever checkout is on ``PYTHONPATH``.

Each line of input is a JSON list: a movie's file, a file for the image, and the options. Each line
of output is the seconds that it took.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import sparcom

if __name__ == "__main__":
    if not Path(sparcom.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"{sparcom.__file__} is not in the checkout that was to be timed.")
    warnings.simplefilter("ignore")
    cores = sorted(os.sched_getaffinity(0))
    for line in sys.stdin:
        source, target, options = json.loads(line)
        movie = np.load(source)
        # No library may then use more cores than the run was given.
        used = np.roll(cores, -options.pop("first_core", 0))[: options["workers"]]
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), used.tolist())
        start = time.perf_counter()
        image = sparcom.reconstruct(movie, **options).image
        seconds = time.perf_counter() - start
        np.save(target, image)
        print(seconds, flush=True)
