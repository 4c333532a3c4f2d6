"""The search over every pair of faults, for a scheme in Python."""

import json
from dataclasses import dataclass
from typing import Any

from _hoplab import _native
from tqdm import tqdm

from hoplab._flowgraph import Source
from hoplab._run import QUIET_SECONDS, with_ideas
from hoplab._scheme import Scheme


@dataclass(frozen=True, repr=False)
class SchemeCheck:
    """What a model check found. It is true if the scheme passed, and prints as its findings."""

    runs: int
    failures: int
    """The runs that ended badly."""
    findings: tuple[str, ...]
    """For each way in which they did, the simplest case with its ladder."""

    def __bool__(self) -> bool:
        return self.failures == 0

    def __repr__(self) -> str:
        verdict = (
            f"{self.failures} of {self.runs} runs end badly." if self.failures else f"All {self.runs} runs end well."
        )
        return "\n\n".join([verdict, *self.findings])


def _chain(hops: int, is_uplink: bool) -> dict[str, Any]:
    names = ["bs", *(f"rs{depth}" for depth in range(1, hops)), "ms"]
    return {
        "station": [{"name": name, "role": name[:2], "parent": above} for name, above in zip(names, [None, *names])],
        "link": [{"between": ends} for ends in zip(names, names[1:])],
        "flow": [{"from": "ms" if is_uplink else "bs", "to": "bs" if is_uplink else "ms", "burst_bytes": 30}],
    }


def check_scheme(scheme: Scheme) -> SchemeCheck:
    """Runs a scheme against every choice of up to two faults, both ways, on paths of up to three hops."""
    keys = with_ideas(Source("the model check"), None, scheme).changes
    cases = [(hops, is_uplink) for hops in range(1, min(scheme.max_hops, 3) + 1) for is_uplink in (False, True)]
    runs, failures = 0, 0
    findings: dict[tuple[bool, str], str] = {}
    for hops, is_uplink in tqdm(cases, "model check", unit=" paths", delay=QUIET_SECONDS, leave=False):
        source = Source("the model check", Source.of(_chain(hops, is_uplink)).text, keys)
        own_runs, own_failures, simplest = json.loads(_native.model_check(source))
        runs, failures = runs + own_runs, failures + own_failures
        for found in simplest:
            place = f"On {'an uplink' if is_uplink else 'a downlink'} of {hops} hop{'s' * (hops > 1)}"
            story = " ".join([f"{place}, {found['what']}.", *(found["causes"] or ["That takes no fault."])])
            findings.setdefault((is_uplink, found["what"]), f"{story}\n\n{found['ladder']}".rstrip())
    return SchemeCheck(runs, failures, tuple(findings.values()))
