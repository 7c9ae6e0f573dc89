"""A run of training: it films scenes and learns from them in turn, saving as it goes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from sparcom.errors import InputError
from sparcom.io.output.atomic import atomic_write
from sparcom.methods.learned.network import load_network
from sparcom.training.conditions import Conditions
from sparcom.training.drills import DRILLS, Pool
from sparcom.training.examples import batch_of, make_example, mean_fidelity
from sparcom.training.loss import loss
from sparcom.training.model import Convolution, Prior
from sparcom.training.structures import Structures

_CROPS = 16  # in a batch
# Muon's and Adam's greatest rate. It rises for some steps, and falls to 0 in a last share of them.
_RATES = (2e-3, 4e-4)
_WARM_UP = 200
_COOL_DOWN = 0.65
_TUNING_PACE = 0.2  # of those rates, so that a few scenes don't undo what many have taught
# The exported weights are a running mean over about 200 steps, which takes out their jitter.
_AVERAGING = 0.995
_STEPS_BETWEEN_SAVES = 500
_SCENES_BETWEEN_LINES = 20
# Half precision doubles the speed where the processor has it, and is slow elsewhere.
_HALF_PRECISION = bool(torch.cpu.get_capabilities().get("avx512_bf16"))

# Filming is slow, so learning starts on a part of the scenes, and gets more as it goes.
_FIRST_SCENES, _SCENES_PER_STEP = 1800, 0.28
_HELD_OUT_SCENES = 40
_GENERAL_SHARE = 0.37  # the drills have the rest

Tell = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """What to train on, and for how long.

    `start` is a file of weights to tune, and `fwhm` the width of the one PSF to tune them for.
    `source` names the scenes, so that a folder never mixes two kinds.
    """

    folder: Path
    structures: Structures
    conditions: Callable[[Generator], Conditions] = Conditions.random
    fwhm: float | None = None
    source: str = ""
    scenes: int
    steps: int
    seed: int
    start: Path | None

    @property
    def weights(self) -> Path:
        """The file that holds the network so far."""
        return self.folder / "weights.onnx"

    def run(self, tell: Tell) -> None:
        """Train, going on from wherever an earlier run in the folder stopped."""
        self.folder.mkdir(parents=True, exist_ok=True)
        learner = _Learner(self)
        drills = {} if self.start else DRILLS
        own = Pool(1.0 if self.start else _GENERAL_SHARE, self.structures, self.conditions)
        held_out = self._examples("held-out", own, min(self.scenes, _HELD_OUT_SCENES), tell)
        if self.start:
            before = mean_fidelity(load_network(self.start), held_out)
            tell(f"Fidelity on {len(held_out)} held-out scenes, before: {before:.4f}")
        while learner.step < self.steps:
            scenes = min(_FIRST_SCENES + _SCENES_PER_STEP * learner.step, self.scenes)
            pools = [
                (pool, self._examples(name, pool, math.ceil(pool.share * scenes), tell))
                for name, pool in {"examples": own, **drills}.items()
                if pool.joins <= learner.step
            ]
            error = learner.learn(pools, min(_STEPS_BETWEEN_SAVES, self.steps - learner.step))
            learner.save()
            tell(f"Step {learner.step} of {self.steps}: relative error {error:.4f}")
        after = mean_fidelity(load_network(self.weights), held_out)
        tell(f"Fidelity on {len(held_out)} held-out scenes, after: {after:.4f}")

    def example(self, name: str, pool: Pool, scene: int) -> Path:
        """Return the file of a scene's example, which is empty if its movie was of no use."""
        file = self.folder / name / f"{scene}.npy"
        if not file.exists():
            rng = np.random.default_rng([self.seed, scene, *name.encode()])
            example = make_example(pool.structures, pool.conditions(rng), rng)
            file.parent.mkdir(exist_ok=True)
            with atomic_write(file, overwrite=True) as part, part.open("wb") as stream:
                if example is not None:
                    np.save(stream, example)
        return file

    def _examples(self, name: str, pool: Pool, scenes: int, tell: Tell) -> list[Path]:
        filmed = len(list((self.folder / name).glob("*.npy")))
        files = []
        for scene in range(scenes):
            if scene >= filmed and scene % _SCENES_BETWEEN_LINES == 0:
                tell(f"Filming {name}: scene {scene + 1} of {scenes}")
            files.append(self.example(name, pool, scene))
        if usable := [file for file in files if file.stat().st_size]:
            return usable
        raise InputError("No scene gave a usable movie. Check the structures, or ask for more.")


class _Learner:
    """The network and its optimisers, as the schedule's folder holds them or else new."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._run = f"{schedule.source} --seed {schedule.seed}"
        self._file = schedule.folder / "checkpoint.pt"
        torch.manual_seed(schedule.seed)
        self._prior = Prior()
        if schedule.start is not None:
            load_network(schedule.start)
            self._prior.load_onnx(schedule.start)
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

    def learn(self, pools: list[tuple[Pool, list[Path]]], steps: int) -> float:
        """Take some steps, and return the typical relative error."""
        return float(np.mean([self._take_step(pools) for _ in range(steps)]))

    def _take_step(self, pools: list[tuple[Pool, list[Path]]]) -> float:
        rng = np.random.default_rng([self._schedule.seed, 1, self.step])
        # Even draws give each pool its share of every batch, to within one crop.
        bounds = np.cumsum([pool.share for pool, _ in pools])
        draws = bounds[-1] * (np.arange(_CROPS) + rng.random()) / _CROPS
        chosen = [pools[number] for number in bounds.searchsorted(draws)]
        files = [examples[rng.integers(len(examples))] for _, examples in chosen]
        aims = torch.tensor([(pool.towards_expected, pool.faint_weight) for pool, _ in chosen])
        batch = (torch.from_numpy(part).float() for part in batch_of(files, rng))
        maps, factors, log_scale, weight, truths = batch
        with torch.autocast("cpu", enabled=_HALF_PRECISION):
            answer = self._prior(maps.permute(0, 3, 1, 2))
        total, errors = loss(answer, factors, log_scale, weight, truths, aims)

        self._prior.zero_grad()
        total.backward()
        self.step += 1
        if torch.nn.utils.clip_grad_norm_(self._prior.parameters(), 1.0).isfinite():
            left = 1 - (self.step - 1) / self._schedule.steps
            pace = min(self.step / _WARM_UP, 1, left / _COOL_DOWN)
            pace *= _TUNING_PACE if self._schedule.start else 1
            for optimiser, rate in zip(self._optimisers, _RATES, strict=True):
                optimiser.param_groups[0]["lr"] = rate * pace
                optimiser.step()
        self._average.update_parameters(self._prior)
        return errors.median().item()

    def save(self) -> None:
        """Write the checkpoint and the weights, each whole or not at all."""
        states = [part.state_dict() for part in self._parts]
        with atomic_write(self._file, overwrite=True) as file:
            torch.save({"step": self.step, "run": self._run, "states": states}, file)
        with atomic_write(self._schedule.weights, overwrite=True) as file:
            file.write_bytes(self._average.module.to_onnx(self._schedule.fwhm))

    def _resume(self) -> None:
        saved = torch.load(self._file)
        if saved.get("run") != self._run:
            raise InputError(
                f"{self._schedule.folder} holds a run with {saved.get('run', 'another release')}. "
                "Give the same to go on with it, or another folder."
            )
        self.step = saved["step"]
        for part, state in zip(self._parts, saved["states"], strict=True):
            part.load_state_dict(state)
