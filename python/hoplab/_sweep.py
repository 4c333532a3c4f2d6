"""Many runs, on any executor."""

import copy
import io
import itertools
import json
import math
import os
import threading
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import pandas as pd
from _hoplab import _native
from _hoplab._native import InputError
from tqdm import tqdm

from hoplab._flowgraph import Flowgraph, Source, written
from hoplab._policy import Policy, asking
from hoplab._run import QUIET_SECONDS, Fidelity, Job, Options, whole, with_ideas
from hoplab._scheme import Scheme

_MAX_RUNS = 1_000_000

Axes = list[tuple[str, list[str]]]


def _do(text: str, options: Options, policy: Policy | None, abandoned: threading.Event | None) -> str:
    """One run, in whichever process the executor chooses."""

    def progress(_frame: int, _total: int | None) -> None:
        if abandoned and abandoned.is_set():
            raise InterruptedError

    job = Job(Source("flowgraph", text), options)
    return job.row(None if policy is None else asking(copy.deepcopy(policy), job.plan), progress)


def _axes(vary: Mapping[str, Iterable[object]], points: Sequence[Mapping[str, object]]) -> tuple[Axes, Axes]:
    """The keys that move together, with "" where a point leaves one as it is, and those that are crossed."""
    keys = dict.fromkeys(key for point in points for key in point)
    linked = [(key, ["" if point.get(key) is None else written(point[key]) for point in points]) for key in keys]
    crossed = []
    for key, given in vary.items():
        values = [] if isinstance(given, str) or not isinstance(given, Iterable) else list(map(written, given))
        if not values or len(set(values)) < len(values):
            raise InputError(f"vary {key}: expected a list of different values, not {given!r}")
        crossed.append((key, values))
    if not linked + crossed:
        raise InputError("a sweep needs `vary` or `points`")
    return linked, crossed


def sweep(
    flowgraph: Flowgraph,
    *,
    vary: Mapping[str, Iterable[object]] | None = None,
    points: Iterable[Mapping[str, object]] | None = None,
    seeds: int = 1,
    frames: int | None = None,
    fidelity: Fidelity = "iq",
    set: Mapping[str, object] | None = None,
    policy: Policy | None = None,
    scheme: Scheme | None = None,
    warmup: int = 0,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Does what `hoplab sweep` does, and gives its table: a row for each point, seed and flow.

    Each of `points` runs with each combination of `vary`. Every run gets its own copy of a policy.
    """
    source = with_ideas(Source.of(flowgraph).changed(set), policy, scheme)
    options, seeds = Options(source.title, fidelity, frames, warmup=warmup), whole("seeds", seeds, 1, _MAX_RUNS)
    linked, crossed = _axes(vary or {}, list(points or []))
    rows = list(zip(*(values for _, values in linked))) or [()]
    keys = [key for key, _ in linked + crossed]
    if len(rows) * seeds * math.prod(len(values) for _, values in crossed) > _MAX_RUNS:
        raise InputError(f"a sweep has at most {_MAX_RUNS} runs")
    plans = []
    for row, *values in itertools.product(rows, *(values for _, values in crossed)):
        point = [(key, value) for key, value in zip(keys, [*row, *values]) if value]
        try:
            _native.check_overlaps(source, [key for key, _ in point])
            plans.append(Job(source.changed(dict(point), "--vary"), options).plan)
        except InputError as error:
            raise InputError(f"at {', '.join(map('='.join, point))}: {error}") from None

    is_on_radios = any(plan["is_on_radios"] for plan in plans)
    if is_on_radios and executor:
        raise InputError("radios can do only one run at a time; leave out `executor`")
    # Threads that take turns with the interpreter's lock in every frame are slower than one.
    threads = 1 if is_on_radios or policy else os.cpu_count()
    abandoned = None if executor else threading.Event()
    runs = list(itertools.product(range(len(plans)), range(1, seeds + 1)))
    with nullcontext(executor) if executor else ThreadPoolExecutor(threads) as pool:
        futures = []
        try:
            for index, seed in runs:
                futures.append(pool.submit(_do, plans[index]["text"], replace(options, seed=seed), policy, abandoned))
            done = [it.result() for it in tqdm(futures, source.title, unit=" runs", delay=QUIET_SECONDS, leave=False)]
        finally:
            for future in futures:
                future.cancel()
            if abandoned:
                abandoned.set()

    results, doubts = [], []
    for (index, seed), text in zip(runs, done):
        result = json.loads(text)
        # The resolved text no longer shows which keys the user gave to no effect.
        result["warnings"] = list(dict.fromkeys(plans[index]["warnings"] + result["warnings"]))
        results.append((index, seed, json.dumps(result)))
        doubts += result["warnings"][:1]
    if doubts:
        warnings.warn(
            f"{len(doubts)} of {len(runs)} runs have `warnings`, the first: {source.located(doubts[0])}", stacklevel=2
        )
    return pd.read_csv(io.BytesIO(_native.sweep_table(linked + crossed, len(linked), results)))
