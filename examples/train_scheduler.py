"""Trains a scheduler on the burst model by the cross-entropy method, and tests it there and over IQ."""

import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Literal

import gymnasium
import numpy as np
from numpy.typing import NDArray

import hoplab

FLOWGRAPH = "eight-mobiles"
# Links of unequal strength, so that fairness and throughput pull apart.
KEYS = {f"link.{index}.snr_db": 10 + 2 * index for index in range(8)} | {"flow.*.mcs": "auto"}
GENERATIONS, POPULATION, ELITE, FRAMES = 8, 20, 5, 1000
# Each fidelity, with its seeds and frames.
TESTS: list[tuple[Literal["burst", "iq"], int, int]] = [("burst", 10, 4000), ("iq", 3, 1200)]

Array = NDArray[np.float64]


@dataclass
class Agent:
    """Scores each flow by a weighted sum of what the scheduler sees of it."""

    weights: Array

    def __call__(self, observation: Array) -> Array:
        _ready, snr_db, _backlog, _wait, rate, served_rate = observation.T
        features = np.stack([snr_db / 10, np.log1p(rate), np.log1p(served_rate)], axis=1)
        return np.tanh(features @ self.weights / 100)


def make(frames: int = FRAMES) -> gymnasium.Env[Array, Array]:
    return gymnasium.make("hoplab/Scheduling-v0", flowgraph=FLOWGRAPH, set=KEYS, frames=frames)


def episode(weights: Array, seed: int, frames: int = FRAMES) -> float:
    environment, agent, total, is_over = make(frames), Agent(weights), 0.0, False
    observation, _ = environment.reset(seed=seed)
    while not is_over:
        observation, reward, _, is_over, _ = environment.step(agent(observation))
        total += float(reward)
    return total


def train(generations: int = GENERATIONS, population: int = POPULATION, frames: int = FRAMES) -> Agent:
    random, mean, spread = np.random.default_rng(1), np.zeros(3), np.ones(3)
    with ProcessPoolExecutor() as pool:
        for generation in range(generations):
            candidates = random.normal(mean, spread, (population, len(mean)))
            # All of a generation meet the same fades, and the tests below meet none of those.
            returns = np.array(list(pool.map(partial(episode, seed=1000 + generation, frames=frames), candidates)))
            elite = candidates[returns.argsort()[-ELITE:]]
            mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.05
            print(f"generation {generation + 1}: mean return {returns.mean():.2f}, weights {mean.round(2)}", flush=True)
    return Agent(mean)


def test(agent: Agent) -> None:
    trained = make().get_wrapper_attr("policy")(agent)
    print("fidelity, policy: the sum and the geometric mean of the flows' Mbit/s, with their gains over round robin")
    for fidelity, seeds, frames in TESTS:
        baseline = None
        for name, policy in [("round-robin", None), ("proportional-fair", None), ("trained", trained)]:
            point = {"harq.policy": "round-robin" if policy else name}
            table = hoplab.sweep(
                FLOWGRAPH,
                points=[point],
                set=KEYS,
                policy=policy,
                fidelity=fidelity,
                seeds=seeds,
                frames=frames,
                warmup=200,
            )
            rates = table.pivot(index="seed", columns="name", values="goodput_bps").to_numpy() / 1e6
            figures = np.stack([rates.sum(axis=1), np.exp(np.log(rates).mean(axis=1))])
            baseline = figures if baseline is None else baseline
            gains = 100 * (figures / baseline - 1)
            cells = (
                f"{own.mean():.2f} ({gain.mean():+.0f} ± {gain.std(ddof=1):.0f} %)" for own, gain in zip(figures, gains)
            )
            print(f"{fidelity}, {name}:", *cells, flush=True)


if __name__ == "__main__":
    start = time.monotonic()
    best = train()
    print(f"Training took {time.monotonic() - start:.0f} s.")
    test(best)
