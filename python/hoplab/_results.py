"""What a run or a station has left."""

import html
import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _hoplab import _native
from _hoplab._native import InputError

from hoplab.phy import Burst, Complexes


class Result:
    """One run. Its tables are read when they are first used, and a notebook shows its report."""

    def __init__(self, summary: dict[str, Any], folder: Path, lease: object = None) -> None:
        self.summary = summary
        """The JSON of `hoplab run`."""
        self.folder = folder
        self._lease = lease

    def _kept(self, what: str, pattern: str) -> list[Path]:
        paths = sorted(self.folder.glob(pattern))
        if not paths:
            raise InputError(f"{self.folder}: the run did not keep its {what}; add that to `keep`")
        return paths

    @cached_property
    def sdus(self) -> pd.DataFrame:
        """A row for each SDU, with its times and its fate."""
        return pd.read_csv(self._kept("sdus", "sdus.csv")[0], converters={"flow": str})

    @cached_property
    def bursts(self) -> pd.DataFrame:
        """A row for each HARQ burst that a station received."""
        return pd.read_csv(self._kept("bursts", "bursts.csv")[0], converters={"station": str, "from": str})

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every station's events, in the order of time."""
        rows = []
        for path in self._kept("events", "*.events.jsonl"):
            with path.open("rb") as log:
                # A station that was killed may have left half a line.
                rows += [json.loads(line) for line in log if line.endswith(b"\n")]
        return pd.DataFrame(sorted(rows, key=lambda row: row["time_us"]))

    def __repr__(self) -> str:
        flows = [
            f"{it['from']} -> {it['to']}: {it['delivered']} delivered, {it['lost']} lost"
            for it in self.summary["flows"]
        ]
        return f"<Result of {self.summary['frames']} frames; {'; '.join(flows)}>"

    def _repr_html_(self) -> str | None:
        page = self.folder / "report.html"
        if not page.exists():
            return None
        text = html.escape(page.read_text(encoding="utf-8"))
        return f'<iframe sandbox="allow-scripts" style="width:100%;height:40em;border:0" srcdoc="{text}"></iframe>'


class Capture:
    """A file of IQ, in any form that the commands read."""

    def __init__(self, path: Path) -> None:
        self._native = _native.Recording(path)
        self.sample_rate = self._native.sample_rate
        self.station = self._native.station
        """The name of the station that recorded it, if one did."""
        self.flowgraph = self._native.flowgraph
        """That station's flowgraph, as TOML."""

    def __len__(self) -> int:
        return self._native.length

    def __getitem__(self, span: slice) -> Complexes:
        """Some samples, as in `capture[:56000]`. Only those are read."""
        if not isinstance(span, slice) or span.step not in (None, 1):
            raise InputError(f"a capture is read by a slice without a step, not {span!r}")
        start, stop, _ = span.indices(len(self))
        return np.frombuffer(self._native.read(start, max(stop - start, 0)), np.complex64)

    def bursts(self) -> Iterator[Burst]:
        """Replays its station, and gives each HARQ burst that it receives."""
        return map(Burst._of, self._native.replay())


def open(path: str | os.PathLike[str]) -> Result | pd.DataFrame | Capture:
    """Reads a run's folder as a `Result`, a sweep's as its table, and a file as a `Capture`."""
    place = Path(path).absolute()
    if not place.is_dir():
        return Capture(place)
    try:
        if (place / "sweep.json").exists():
            return pd.read_csv(place / "results.csv")
        return Result(json.loads((place / "summary.json").read_bytes()), place)
    except FileNotFoundError as error:
        raise InputError(f"{error.filename}: is not there; `hoplab report` makes it from a run's logs") from None
    except ValueError as error:
        raise InputError(f"{path}: its results are damaged ({error}); `hoplab report` makes them anew") from None
