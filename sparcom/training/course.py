"""The course of training: rounds of simulating and learning, saved as they go.

The network's second pass reads what the likelihood makes of its first. So each round films new
samples with the weights so far, and no gradient has to pass through the physics.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from sparcom.errors import InputError
from sparcom.io.output.atomic import atomic_write
from sparcom.methods.learned.network import Network
from sparcom.training.examples import batch_of, make_examples
from sparcom.training.loss import loss
from sparcom.training.model import Convolution, Prior
from sparcom.training.structures import Structures

_ROUNDS = 10
# Crops in a batch from the first pass and the second, whose image is the one that users see.
_CROPS = (2, 7)
# Muon's and Adam's greatest rate. It falls linearly to 0, after a rise over the first steps.
_RATES = (1.5e-3, 6e-4)
_WARM_UP = 200
# The exported weights are a running mean over about 200 steps, which takes out their jitter.
_AVERAGING = 0.995
_STEPS_BETWEEN_SAVES = 500
# Half precision doubles the speed where the processor has it, and is slow elsewhere.
_HALF_PRECISION = bool(torch.cpu.get_capabilities().get("avx512_bf16"))


@dataclass(frozen=True, kw_only=True)
class Course:
    """What to train on, and for how long. `start` is a file of weights to go on from."""

    folder: Path
    structures: Structures
    scenes: int
    steps: int
    seed: int
    start: Path | None

    @property
    def weights(self) -> Path:
        """The file that holds the network so far."""
        return self.folder / "weights.onnx"

    def run(self, tell: Callable[[str], None]) -> None:
        """Train, going on from wherever an earlier run in the folder stopped."""
        (self.folder / "examples").mkdir(parents=True, exist_ok=True)
        learner = _Learner(self)
        rounds = min(_ROUNDS, self.scenes, self.steps)
        for number in range(1, rounds + 1):
            # Each round is longer than the last, as it has more examples to learn from.
            last_step = self.steps * number * (number + 1) // (rounds * (rounds + 1))
            if learner.step >= last_step:
                continue
            scenes = self.scenes * number // rounds
            pools = self._examples(scenes)
            tell(f"Round {number} of {rounds}: {scenes} scenes")
            while learner.step < last_step:
                error = learner.learn(pools, min(_STEPS_BETWEEN_SAVES, last_step - learner.step))
                learner.save()
                tell(f"  step {learner.step} of {self.steps}: relative error {error:.4f}")

    def _examples(self, scenes: int) -> list[list[Path]]:
        """Film the scenes that are not yet on disk, and return each pass's examples."""
        pools: list[list[Path]] = [[], []]
        for scene in range(scenes):
            files = [self.folder / "examples" / f"{scene}-{k}.npy" for k in (1, 2)]
            if not files[-1].exists():
                rng = np.random.default_rng([self.seed, 0, scene])
                examples = make_examples(self.structures, self.weights, rng)
                for file, example in zip(files, examples, strict=False):
                    with atomic_write(file, overwrite=True) as part, part.open("wb") as stream:
                        np.save(stream, example)
            if files[-1].exists():
                for pool, file in zip(pools, files, strict=True):
                    pool.append(file)
        if not pools[0]:
            raise InputError("No scene gave a usable movie. Check the structures, or ask for more.")
        return pools


class _Learner:
    """The network and its optimisers, as the course's folder holds them or else new."""

    def __init__(self, course: Course) -> None:
        self._course = course
        self._file = course.folder / "checkpoint.pt"
        torch.manual_seed(course.seed)
        self._prior = Prior()
        if course.start is not None:
            Network(course.start).check()
            self._prior.load_onnx(course.start)
        self._average = AveragedModel(self._prior, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGING))
        matrices = [m.weight for m in self._prior.modules() if isinstance(m, Convolution)]
        others = [p for p in self._prior.parameters() if p.ndim != 2]
        self._optimisers: list[torch.optim.Optimizer] = [
            torch.optim.Muon(matrices, weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0),
        ]
        self._parts = [self._prior, self._average, *self._optimisers]
        self.step = 0
        if self._file.exists():
            self._resume()
        self.save()

    def learn(self, pools: list[list[Path]], steps: int) -> float:
        """Take some steps, and return the second pass's typical relative error."""
        return float(np.mean([self._take_step(pools) for _ in range(steps)]))

    def _take_step(self, pools: list[list[Path]]) -> float:
        rng = np.random.default_rng([self._course.seed, 1, self.step])
        # Later scenes are drawn more often, as better weights made them and they were seen less.
        files = [
            pool[int(len(pool) * share**0.5)]
            for pool, crops in zip(pools, _CROPS, strict=True)
            for share in rng.random(crops)
        ]
        maps, *rest = (torch.from_numpy(part).float() for part in batch_of(files, rng))
        with torch.autocast("cpu", enabled=_HALF_PRECISION):
            answer = self._prior(maps.contiguous(memory_format=torch.channels_last))
        total, errors = loss(answer, maps, *rest)

        self._prior.zero_grad()
        total.backward()
        self.step += 1
        if torch.nn.utils.clip_grad_norm_(self._prior.parameters(), 1.0).isfinite():
            pace = min(self.step / _WARM_UP, 1 - (self.step - 1) / self._course.steps)
            for optimiser, rate in zip(self._optimisers, _RATES, strict=True):
                optimiser.param_groups[0]["lr"] = rate * pace
                optimiser.step()
        self._average.update_parameters(self._prior)
        return errors[_CROPS[0] :].median().item()

    def save(self) -> None:
        """Write the checkpoint and the weights, each whole or not at all."""
        states = [part.state_dict() for part in self._parts]
        with atomic_write(self._file, overwrite=True) as file:
            torch.save({"step": self.step, "seed": self._course.seed, "states": states}, file)
        with atomic_write(self._course.weights, overwrite=True) as file:
            file.write_bytes(self._average.module.to_onnx())

    def _resume(self) -> None:
        saved = torch.load(self._file)
        if saved["seed"] != self._course.seed:
            raise InputError(
                f"{self._course.folder} holds a run with seed {saved['seed']}. Give "
                "that seed to go on with it, or another folder."
            )
        self.step = saved["step"]
        for part, state in zip(self._parts, saved["states"], strict=True):
            part.load_state_dict(state)
