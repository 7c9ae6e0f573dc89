"""Timing on a machine whose speed varies."""

import math
import time


def race(*runners, rounds=5):
    """Return each runner's best time and its answer. They take turns, so they share any noise."""
    best, answers = [math.inf] * len(runners), [None] * len(runners)
    for _ in range(rounds):
        for k, run in enumerate(runners):
            start = time.perf_counter()
            answers[k] = run()
            best[k] = min(best[k], time.perf_counter() - start)
    return best, answers
