"""HARQ schemes in Python. Stations are named by their depth: 0 is the MR-BS, and hop k ends at depth k."""

import json
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from _hoplab import _native
from _hoplab._native import InputError

Reception = Literal["decoded", "failed", "empty", "ignored"]

_MAX_HOPS = 7


@dataclass(frozen=True)
class Verdict:
    """What the scheduler believes after a round. `Packet` makes the usual ones."""

    ARRIVED: ClassVar["Verdict"]
    UNEXPLAINED: ClassVar["Verdict"]
    """An uplink round has failed. If a relay holds the packet, its RS Report will say so."""

    answer: Literal["arrived", "retry", "unexplained"]
    holder: int = 0
    """The station that sends again."""
    combined_on: int | None = None
    """The hop whose receiver has the last subpacket, and should get the next."""


Verdict.ARRIVED, Verdict.UNEXPLAINED = Verdict("arrived"), Verdict("unexplained")


@dataclass(frozen=True)
class Packet:
    """Where the scheduler believes a packet to be."""

    is_uplink: bool
    hops: int
    holder: int
    """The station that sends first in this round."""
    is_retry: bool

    def restart(self, combined_on: int | None = None) -> Verdict:
        """The source sends it again."""
        return Verdict("retry", self.hops if self.is_uplink else 0, combined_on)

    def resume_at(self, hop: int) -> Verdict:
        """The sender of a hop does so, and that hop's receiver keeps what it heard."""
        return Verdict("retry", hop if self.is_uplink else hop - 1, hop)


@dataclass(frozen=True)
class Round:
    """A round has a burst on every hop that remains, and on the downlink an ACK channel on each."""

    reuses_slots: bool = False
    """Whether a relay that starts it takes its old slots, without being named in a MAP."""


@dataclass(frozen=True)
class Seen:
    """What a relay knows of a downlink round when its turn to answer comes."""

    hops: int
    depth: int
    received: Reception | None
    """What became of its burst, if this round brought it one."""
    heard: int | None
    """The word from below, or None for silence."""
    holds: bool
    """Whether it has a copy of the packet."""

    @property
    def has_failed(self) -> bool:
        return self.received not in (None, "decoded")

    @property
    def serves_mobile(self) -> bool:
        return self.depth + 1 == self.hops


@dataclass(frozen=True)
class Reply:
    """What the relay does then."""

    word: int | None
    """What it sends up: from 0 to 5, or None for nothing."""
    keeps: bool = False
    """Whether it keeps its copy."""
    advances: bool = False
    """Whether the next station has its last subpacket, and should get another."""


class Scheme:
    """Answers three questions. One that is not overridden is answered as `end-to-end` does.

    Every question is asked before the run, so an answer may depend on nothing else.
    """

    ACK = 0
    NAK = 1

    max_hops: int = 5
    """The longest path that its words can describe, up to 7."""
    has_rs_reports: bool = False
    """Whether it has the ACK bitmaps, RS Reports and keys of `hop-code`."""

    def round(self, packet: Packet) -> Round:
        """What the scheduler allocates."""
        return Round()

    def reply(self, seen: Seen) -> Reply:
        """What a relay sends up."""
        word = self.ACK if seen.heard == self.ACK and not seen.has_failed else self.NAK
        return Reply(word if seen.received else None, advances=seen.serves_mobile and seen.heard == self.NAK)

    def verdict(self, packet: Packet, heard: int | Reception | None) -> Verdict:
        """What the scheduler makes of a downlink's word, or of what became of an uplink's last burst."""
        if heard in (self.ACK, "decoded"):
            return Verdict.ARRIVED
        is_combined = heard == "failed" or heard == self.NAK and packet.hops == 1
        return packet.restart(1 if is_combined else None)


def _ask(scheme: Scheme, question: dict[str, Any]) -> tuple[str, object, type]:
    """The call as text, its answer, and the type that this should have."""
    method = question["question"]
    arguments: tuple[object, ...]
    if method == "reply":
        arguments = (Seen(**{key: value for key, value in question.items() if key != "question"}),)
    elif method == "round":
        arguments = (Packet(**question["packet"]),)
    else:
        arguments = (Packet(**question["packet"]), question["burst"] or question["word"])
    call = f"{type(scheme).__name__}.{method}({', '.join(map(repr, arguments))})"
    return call, getattr(scheme, method)(*arguments), {"round": Round, "reply": Reply, "verdict": Verdict}[method]


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else repr(value)


def table(scheme: Scheme) -> str:
    """The value of `harq.scheme_table`."""
    if not isinstance(scheme, Scheme):
        raise InputError(
            f'a scheme is an instance of hoplab.Scheme, not {scheme!r}; a built-in one is set as "harq.scheme"'
        )
    name = type(scheme).__name__
    if scheme.max_hops not in range(1, _MAX_HOPS + 1):
        raise InputError(f"{name}.max_hops must be from 1 to {_MAX_HOPS}, not {scheme.max_hops!r}")
    questions = json.loads(_native.scheme_questions(scheme.max_hops))
    asked, answers = [_ask(scheme, question) for question in questions], []
    for question, (call, answer, kind) in reversed(list(zip(questions, asked))):
        if not isinstance(answer, kind):
            raise InputError(f"{call} returned {answer!r}, which is no hoplab.{kind.__name__}")
        if _ask(scheme, question)[1] != answer:
            raise InputError(f"{call} gave two different answers, but a scheme has no state and no chance")
        answers.append(json.dumps({"answer": question["question"]} | asdict(answer), default=_plain))  # type: ignore[call-overload]
    try:
        return _native.scheme_table(name, scheme.max_hops, bool(scheme.has_rs_reports), answers[::-1])
    except InputError as error:
        index, cause = error.args
        raise InputError(f"{asked[index][0]} returned {asked[index][1]!r}: {cause}") from None
