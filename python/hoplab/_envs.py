"""Gymnasium environments on the burst model. A step is one decision of a scheduler."""

import queue
import threading
import weakref
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from _hoplab._native import InputError
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from hoplab._flowgraph import Flowgraph, Source
from hoplab._policy import MCS, Answer, Floats, Policy, View, checked_mcs
from hoplab._run import Job, Options

Observation = NDArray[np.float32]
Agent = Callable[[Observation], ArrayLike]

_LEAST_SNR_DB, _MOST_SNR_DB = -20, 60


class _Episode:
    """A run on a thread of its own, which waits at each decision."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._views: queue.SimpleQueue[View | Exception | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Answer | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        try:
            self.job.row(self._decide, lambda _frame, _total: None)
            self._views.put(None)
        except Exception as error:
            self._views.put(error)

    def _decide(self, view: View) -> Answer:
        self._views.put(view)
        answer = self._answers.get()
        if answer is None:
            raise InterruptedError
        return answer

    def next_view(self, answer: Answer | None) -> View | None:
        """Goes on to the next decision, unless the run ends first."""
        if answer:
            self._answers.put(answer)
        view = self._views.get()
        if isinstance(view, Exception):
            raise view
        return view

    def close(self) -> None:
        self._answers.put(None)
        if threading.current_thread() is not self._thread:
            self._thread.join()


class _Environment(gymnasium.Env[Observation, ArrayLike]):
    def __init__(self, source: Source, frames: int) -> None:
        self._source = source.changed({"harq.snr_reports": True})
        self._options = Options(source.title, "burst", frames)
        self._flows = Job(self._source, self._options).plan["flows"]
        if not self._flows:
            raise InputError(f"{source.name}: has no flow to decide on")
        self._episode: _Episode | None = None
        self._close: Callable[[], object] = lambda: None

    def _observe(self, view: View) -> Observation:
        raise NotImplementedError

    def _answer(self, action: ArrayLike) -> Answer:
        raise NotImplementedError

    def _worth(self, delivered: Floats) -> float:
        """The return so far, for the bytes that each flow has delivered."""
        raise NotImplementedError

    def _look(self, episode: _Episode, view: View) -> dict[str, Any]:
        self._view, self._delivered = view, np.array(episode.job.native.delivered(), np.float64)
        return {"station": view.station, "frame": view.frame, "delivered_bytes": self._delivered.copy()}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self.close()
        own_seed = int(self.np_random.integers(2**63)) if seed is None else seed
        episode = _Episode(Job(self._source, replace(self._options, seed=own_seed)))
        self._close = weakref.finalize(self, episode.close)
        view = episode.next_view(None)
        if view is None:
            raise InputError(f"no flow could send within {self._options.frames} frames; give more `frames`")
        self._episode = episode
        return self._observe(view), self._look(episode, view)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._episode is None:
            raise gymnasium.error.ResetNeeded("the episode is over, or has not begun")
        before, view = self._worth(self._delivered), self._episode.next_view(self._answer(action))
        info = self._look(self._episode, self._view if view is None else view)
        if view is None:
            self.close()
        return self._observe(self._view), self._worth(self._delivered) - before, False, view is None, info

    def close(self) -> None:
        self._episode = None
        self._close()


def _scheduling_observation(view: View) -> Observation:
    columns = [view.ready, view.snr_db, view.backlog_bytes, view.wait_frames, view.rate, view.served_rate]
    return np.clip(np.stack(columns, axis=1), Scheduling.LOW, Scheduling.HIGH).astype(np.float32)


def _order(scores: ArrayLike, flows: int) -> list[int]:
    array = np.asarray(scores, np.float64)
    if array.shape != (flows,) or np.isnan(array).any():
        raise InputError(f"an action is a score for each of the {flows} flows, not {scores!r}")
    order: list[int] = np.argsort(-array, kind="stable").tolist()
    return order


class ScoringAgent(Policy):
    def __init__(self, agent: Agent) -> None:
        self.agent = agent

    def rank(self, view: View) -> ArrayLike:
        return _order(self.agent(_scheduling_observation(view)), len(view))


class Scheduling(_Environment):
    """An action scores the flows, and the highest goes first. The return is proportional fairness's utility."""

    LOW = np.array([0, _LEAST_SNR_DB, 0, 0, 0, 0], np.float32)
    HIGH = np.array([1, _MOST_SNR_DB, 1e6, 1e4, 1e5, 1e5], np.float32)

    def __init__(
        self, flowgraph: Flowgraph = "eight-mobiles", frames: int = 1000, set: Mapping[str, object] | None = None
    ) -> None:
        super().__init__(Source.of(flowgraph).changed(set), frames)
        rows = (len(self._flows), 1)
        self.observation_space = spaces.Box(np.tile(self.LOW, rows), np.tile(self.HIGH, rows))
        self.action_space = spaces.Box(-1, 1, rows[:1])

    def _observe(self, view: View) -> Observation:
        return _scheduling_observation(view)

    def _answer(self, action: ArrayLike) -> Answer:
        return _order(action, len(self._flows)), None

    def _worth(self, delivered: Floats) -> float:
        return float(np.log1p(delivered / 1e3).sum())

    def policy(self, agent: Agent) -> Policy:
        """A function from observations to actions, as a policy for `hoplab.run`."""
        return ScoringAgent(agent)


def _adaptation_observation(view: View) -> Observation:
    repeats = np.minimum(view.retransmissions / np.maximum(view.packets, 1), LinkAdaptation.MOST_REPEATS)
    snrs_db = np.clip(view.hop_snr_db, _LEAST_SNR_DB, _MOST_SNR_DB)
    return np.column_stack([view.ready, repeats, snrs_db]).astype(np.float32)


class CodingAgent(Policy):
    def __init__(self, agent: Agent) -> None:
        self.agent = agent

    def mcs(self, view: View) -> ArrayLike:
        return np.reshape(self.agent(_adaptation_observation(view)), (len(view), -1))


class LinkAdaptation(_Environment):
    """An action is an MCS for each flow and hop. The reward is the kilobits that have reached their users."""

    MOST_REPEATS = 32

    def __init__(
        self, flowgraph: Flowgraph = "pedestrian", frames: int = 1000, set: Mapping[str, object] | None = None
    ) -> None:
        super().__init__(Source.of(flowgraph).changed(set).changed({"flow.*.mcs": "auto"}), frames)
        flows, hops = len(self._flows), max(flow["hops"] for flow in self._flows)
        low, high = [0, 0, *[_LEAST_SNR_DB] * hops], [1, self.MOST_REPEATS, *[_MOST_SNR_DB] * hops]
        bounds = [np.tile(np.array(it, np.float32), (flows, 1)) for it in (low, high)]
        self.observation_space = spaces.Box(bounds[0], bounds[1])
        self.action_space = spaces.MultiDiscrete([len(MCS)] * (flows * hops))

    def _observe(self, view: View) -> Observation:
        return _adaptation_observation(view)

    def _answer(self, action: ArrayLike) -> Answer:
        if np.shape(action) != self.action_space.shape:
            raise InputError(f"an action has the shape {self.action_space.shape}, not {np.shape(action)}")
        return None, checked_mcs(np.reshape(action, (len(self._flows), -1)), self._flows, "the agent")

    def _worth(self, delivered: Floats) -> float:
        return float(delivered.sum() * 8e-3)

    def policy(self, agent: Agent) -> Policy:
        """A function from observations to actions, as a policy for `hoplab.run` on flows that adapt."""
        return CodingAgent(agent)
