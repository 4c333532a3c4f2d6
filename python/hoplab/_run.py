"""One run."""

import json
import numbers
import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from _hoplab import COMMAND, _native
from _hoplab._native import InputError
from tqdm import tqdm

from hoplab._flowgraph import Flowgraph, Source
from hoplab._policy import Answer, Policy, View, asking, check_policy, viewing
from hoplab._results import Result
from hoplab._scheme import Scheme, table

Fidelity = Literal["iq", "burst"]
Progress = Callable[[int, int | None], None]

_MAX_FRAMES = 10**9
# Work that is over sooner shows no progress.
QUIET_SECONDS = 2


def whole(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and least <= value <= most:  # type: ignore[operator]
        if value == int(value):  # type: ignore[call-overload]
            return int(value)  # type: ignore[call-overload]
    raise InputError(f"{name}: expected a whole number from {least} to {most}, not {value!r}")


@dataclass
class Options:
    title: str
    fidelity: str
    frames: int | None
    seed: int = 1
    warmup: int = 0
    keep: str = "none"
    realtime: bool = False
    record: bool = False
    is_unattended: bool = True

    def __post_init__(self) -> None:
        if str(self.fidelity).lower() not in ("iq", "burst"):
            raise InputError(f'fidelity: expected "iq" or "burst", not {self.fidelity!r}')
        self.frames = None if self.frames is None else whole("frames", self.frames, 1, _MAX_FRAMES)
        self.seed = whole("seed", self.seed, 0, 2**64 - 1)
        self.warmup = whole("warmup", self.warmup, 0, _MAX_FRAMES)

    @property
    def is_burst(self) -> bool:
        return self.fidelity.lower() == "burst"


class Job:
    """An experiment that has been checked, and runs once."""

    def __init__(self, source: Source, options: Options) -> None:
        try:
            self.native = _native.Run(source, options)
        except InputError as error:
            raise InputError(source.located(str(error))) from None
        self.plan: dict[str, Any] = json.loads(self.native.describe())

    def run(
        self,
        output: tuple[Path, bool, bool],
        decide: Callable[[View], Answer] | None,
        progress: Progress,
    ) -> tuple[str, str]:
        """The summary, and the same as a row of a sweep. `output` is a folder, `force` and whether it is scratch."""
        return self.native.run(COMMAND, output, decide and viewing(self.plan, decide), progress)

    def row(self, decide: Callable[[View], Answer] | None, progress: Progress) -> str:
        """Runs, and leaves no file."""
        with tempfile.TemporaryDirectory(prefix="hoplab-") as folder:
            return self.run((Path(folder), False, True), decide, progress)[1]


def with_ideas(source: Source, policy: Policy | None, scheme: Scheme | None) -> Source:
    """Adds the keys that a user's policy and scheme need."""
    if policy is not None:
        check_policy(policy)
        source = source.changed({"harq.snr_reports": True} if policy.reads_snr else {}, "policy:")
    return source if scheme is None else source.changed({"harq.scheme_table": table(scheme)}, "scheme:")


def run(
    flowgraph: Flowgraph,
    *,
    frames: int | None = None,
    seed: int = 1,
    fidelity: Fidelity = "iq",
    set: Mapping[str, object] | None = None,
    policy: Policy | None = None,
    scheme: Scheme | None = None,
    warmup: int = 0,
    keep: Iterable[str] = ("events", "sdus", "bursts"),
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    record: bool = False,
    realtime: bool = False,
) -> Result:
    """Does what `hoplab run` does. A flowgraph is a built-in name, a path or a dict.

    Without `out`, the files last as long as the result. The summary's warnings are Python's too.
    """
    source = with_ideas(Source.of(flowgraph).changed(set), policy, scheme)
    title = source.title + (f" under {type(policy).__name__}" if policy is not None else "")
    kept = keep if isinstance(keep, str) else ",".join(keep) or "none"
    job = Job(source, Options(title, fidelity, frames, seed, warmup, kept, realtime, record, is_unattended=False))
    folder = Path(tempfile.mkdtemp(prefix="hoplab-") if out is None else out).absolute()
    # Whoever holds this, holds the folder.
    lease = _Lease(folder if out is None else None)
    with tqdm(desc=title, unit=" frames", delay=QUIET_SECONDS, leave=False) as bar:

        def progress(frame: int, total: int | None) -> None:
            bar.total = total
            bar.update(frame - bar.n)

        decide = None if policy is None else asking(policy, job.plan)
        summary = json.loads(job.run((folder, force, False), decide, progress)[0])
    for warning in summary["warnings"]:
        warnings.warn(source.located(warning), stacklevel=2)
    return Result(summary, folder, lease)


class _Lease:
    def __init__(self, folder: Path | None) -> None:
        if folder:
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
