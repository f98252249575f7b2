"""BoTorch, Optuna and Ax behind a pipe: a JSON line with a history in, a line with the next point out.

It imports nothing of the project, so that it runs in any Python that has the peers.
"""

from __future__ import annotations

import json
import logging
import os
import sys
import time
import warnings
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Random:
    def __init__(self, seed: int, reference: list[float], constrained: bool) -> None:
        self.seed, self.reference = seed, reference

    def learn(self, x: Array, y: Array) -> None:
        """Take the whole history so far. This is not timed."""
        self.x, self.y = x, y

    def propose(self) -> Array:
        return np.asarray(np.random.default_rng([self.seed, len(self.x)]).random(self.x.shape[1]))


class BoTorch(Random):
    """qLogNEHVI with 128 samples, 10 restarts and 512 raw samples. It needs a reference point."""

    def propose(self) -> Array:
        import torch
        from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
        from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
        from botorch.fit import fit_gpytorch_mll
        from botorch.models import SingleTaskGP
        from botorch.optim import optimize_acqf
        from botorch.sampling import SobolQMCNormalSampler
        from gpytorch.mlls import ExactMarginalLogLikelihood

        torch.manual_seed(1000 * self.seed + len(self.x))
        k, dim = len(self.reference), self.x.shape[1]
        x, y = torch.tensor(self.x), -torch.tensor(self.y)
        y[:, k:] /= y[:, k:].std(0).clamp_min(1e-12)
        model = SingleTaskGP(x, y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        acquisition = qLogNoisyExpectedHypervolumeImprovement(
            model,
            ref_point=[-value for value in self.reference],
            X_baseline=x,
            sampler=SobolQMCNormalSampler(torch.Size([128])),
            objective=IdentityMCMultiOutputObjective(outcomes=list(range(k))),
            constraints=[lambda z, j=j: z[..., j] for j in range(k, y.shape[1])] or None,
            prune_baseline=True,
        )
        bounds = torch.tensor([[0.0] * dim, [1.0] * dim], dtype=torch.double)
        return np.asarray(optimize_acqf(acquisition, bounds, 1, 10, 512, {"maxiter": 200})[0][0].numpy())


class Optuna(Random):
    """GPSampler (constrained logEHVI) with its defaults, in one study."""

    def __init__(self, seed: int, reference: list[float], constrained: bool) -> None:
        import optuna

        super().__init__(seed, reference, constrained)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.GPSampler(
            seed=seed,
            n_startup_trials=1,
            constraints_func=(lambda trial: trial.user_attrs["g"]) if constrained else None,
        )
        self.study = optuna.create_study(directions=["minimize"] * len(reference), sampler=sampler)
        self.told = 0
        self.asked: Any = None

    def learn(self, x: Array, y: Array) -> None:
        import optuna

        self.space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(x.shape[1])}
        k = len(self.reference)
        for point, values in zip(x[self.told :], y[self.told :], strict=True):
            params, trial, self.asked = dict(zip(self.space, point.tolist(), strict=True)), self.asked, None
            if trial is not None and trial.params != params:  # the history is another method's
                trial.set_user_attr("g", (-values[k:]).tolist())
                self.study.tell(trial, state=optuna.trial.TrialState.FAIL)
                trial = None
            if trial is None:
                self.study.enqueue_trial(params)
                trial = self.study.ask(self.space)
            trial.set_user_attr("g", (-values[k:]).tolist())
            self.study.tell(trial, values[:k].tolist())
        self.told = len(x)

    def propose(self) -> Array:
        self.asked = self.study.ask(self.space)
        return np.array([self.asked.params[name] for name in self.space])


class Ax(Random):
    """Ax's `Client` with its defaults. It infers the noise and a reference point."""

    client: Any = None
    asked: tuple[int, dict[str, float]] | None = None
    told = 0

    def _begin(self, designs: int) -> None:
        from ax.api.client import Client
        from ax.api.configs import RangeParameterConfig

        logging.disable(logging.WARNING)
        objectives, constraints = self.outputs[: len(self.reference)], self.outputs[len(self.reference) :]
        self.client = Client(random_seed=self.seed)
        self.client.configure_experiment([RangeParameterConfig(x, (0.0, 1.0), "float") for x in self.inputs])
        self.client.configure_optimization(
            ", ".join(f"-{name}" for name in objectives), [f"{name} >= 0" for name in constraints]
        )
        self.client.configure_generation_strategy(initialization_budget=designs, initialize_with_center=False)

    def learn(self, x: Array, y: Array) -> None:
        self.inputs, self.outputs = [f"x{i}" for i in range(x.shape[1])], [f"y{o}" for o in range(y.shape[1])]
        if self.client is None:
            self._begin(len(x))
        for point, values in zip(x[self.told :].tolist(), y[self.told :].tolist(), strict=True):
            params, asked, self.asked = dict(zip(self.inputs, point, strict=True)), self.asked, None
            if asked and asked[1] != params:  # the history is another method's
                self.client.mark_trial_failed(asked[0])
                asked = None
            trial = asked[0] if asked else self.client.attach_trial(params)
            self.client.complete_trial(trial, dict(zip(self.outputs, values, strict=True)))
        self.told = len(x)

    def propose(self) -> Array:
        import torch

        torch.manual_seed(1000 * self.seed + self.told)
        ((trial, params),) = self.client.get_next_trials(1).items()
        self.asked = trial, params
        return np.array([params[name] for name in self.inputs])


PEERS = {"random": Random, "botorch": BoTorch, "optuna": Optuna, "ax": Ax}
PACKAGES = {"random": "numpy", "ax": "ax-platform"}  # where the name is another


def main() -> None:
    warnings.simplefilter("ignore")
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a library prints stays out of the answers
    peers: dict[tuple[str, str], Random] = {}
    for request in map(json.loads, sys.stdin):
        name, key = request["peer"], (request["peer"], request["run"])
        if key not in peers:
            peers[key] = PEERS[name](**request["settings"])
        peers[key].learn(np.array(request["x"]), np.array(request["y"]))
        began, cpu_began = time.perf_counter(), time.process_time()
        point = peers[key].propose()
        times = {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - cpu_began}
        answer = {"point": point.tolist(), "version": version(PACKAGES.get(name, name)), **times}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
