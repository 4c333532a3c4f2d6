"""Schedulers in Python."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from _hoplab import _native
from _hoplab._native import InputError
from numpy.typing import ArrayLike, NDArray

MCS: tuple[str, ...] = tuple(_native.mcs_names())
"""The names of the MCSs, the most robust first. A policy names one by its place here."""

_MEASURES = 12
_MAX_HOPS = 7

Floats = NDArray[np.float64]
# An order, and MCSs by flow and hop. The built-in policy decides what is left as None.
Answer = tuple[list[int] | None, list[list[int] | None] | None]


class _Measure:
    def __init__(self, column: int) -> None:
        self._column = column

    def __get__(self, view: "View", _: type) -> Floats:
        return view._rows[:, self._column]


class View:
    """What one station's scheduler knows in one frame. Each array runs over the flowgraph's flows.

    Of a flow that is not `ready` it knows nothing, so its SNR is -inf, its deadline inf, and the rest 0.
    """

    backlog_bytes = _Measure(1)
    """What waits. On the uplink, what was asked for and not granted yet."""
    wait_frames = _Measure(2)
    """How long the oldest of that has waited."""
    deadline_frames = _Measure(3)
    priority = _Measure(4)
    snr_db = _Measure(5)
    """The lowest SNR that is known on its hops, or -inf."""
    rate = _Measure(6)
    """The bytes a frame that it could expect to deliver now, if it had the network to itself."""
    served_rate = _Measure(7)
    """The same for what it has been given, over about a second."""
    lead_frames = _Measure(8)
    """How far its service is ahead of the least served flow's, in frames of sending alone."""
    last_packet = _Measure(9)
    """The number of its last packet, among all that this scheduler has started."""
    packets = _Measure(10)
    """The packets that this scheduler has started for it."""
    retransmissions = _Measure(11)
    """The retransmissions that it has booked for its mobile, in its direction."""

    def __init__(self, station: str, frame: int, rows: Floats, hops: int) -> None:
        self.station = station
        self.frame = frame
        self._rows = rows
        self._hops = hops

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def ready(self) -> NDArray[np.bool_]:
        """Whether this station could start a packet of the flow now."""
        return self._rows[:, 0] > 0

    @property
    def hop_snr_db(self) -> Floats:
        """A row for each flow and a column for each hop, from the MR-BS on. What is unknown is -inf."""
        return self._rows[:, _MEASURES : _MEASURES + self._hops]


class Policy:
    """Decides which flows get new packets, and perhaps in which MCS. Override either method, or both."""

    reads_snr: bool = True
    """Whether stations must report their SNR for it. The reports take a little of the air."""

    def rank(self, view: View) -> ArrayLike:
        """The flows' indexes, the best first. One that is left out gets no new packet."""
        raise NotImplementedError

    def mcs(self, view: View) -> ArrayLike:
        """For each flow a place in `MCS`, or a row with one for each hop. -1 leaves a flow as it is."""
        raise NotImplementedError


def _whole_numbers(answer: ArrayLike, who: str) -> NDArray[np.int64]:
    try:
        array = np.asarray(answer if isinstance(answer, np.ndarray) else list(answer))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f"{who} returned {answer!r}, which is no list or array") from None
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{who} returned {answer!r}, which are not whole numbers")
    return array


def checked_order(answer: ArrayLike, flows: int, who: str) -> list[int]:
    array = _whole_numbers(answer, who)
    order: list[int] = array.tolist()
    if array.ndim != 1:
        raise InputError(f"{who} returned the shape {array.shape}, and an order has one axis")
    if order and not 0 <= min(order) <= max(order) < flows:
        raise InputError(f"{who} returned {order}, but the flows are 0 to {flows - 1}")
    if len(set(order)) < len(order):
        raise InputError(f"{who} returned {order}, which has a flow twice")
    return order


def checked_mcs(answer: ArrayLike, flows: Sequence[dict[str, Any]], who: str) -> list[list[int] | None]:
    array, hops = _whole_numbers(answer, who), max(flow["hops"] for flow in flows)
    if array.shape not in [(len(flows),), (len(flows), hops)]:
        raise InputError(f"{who} returned the shape {array.shape}, not ({len(flows)},) or ({len(flows)}, {hops})")
    rows: list[list[int] | None] = []
    for flow, row in zip(flows, array.reshape(len(flows), -1).tolist()):
        own = row[: flow["hops"]]
        if max(own) == min(own) == -1:
            rows.append(None)
        elif not 0 <= min(own) <= max(own) < len(MCS):
            raise InputError(f"{who} returned {own} for flow {flow['name']}; an MCS is from 0 to {len(MCS) - 1}")
        elif not flow["adapts"]:
            raise InputError(f'{who} gave an MCS to flow {flow["name"]}; give it -1, or set its mcs to "auto"')
        else:
            rows.append((own + own[-1:] * _MAX_HOPS)[:_MAX_HOPS])
    return rows


def viewing(plan: dict[str, Any], decide: Callable[[View], Answer]) -> Callable[[int, int, bytearray], Answer]:
    """Turns a function of views into what the native library calls."""
    stations, hops = plan["stations"], max((flow["hops"] for flow in plan["flows"]), default=0)

    def call(station: int, frame: int, rows: bytearray) -> Answer:
        return decide(View(stations[station], frame, np.frombuffer(rows).reshape(-1, _MEASURES + _MAX_HOPS), hops))

    return call


def check_policy(policy: object) -> None:
    if not isinstance(policy, Policy):
        raise InputError(f"a policy is an instance of a subclass of hoplab.Policy, not {policy!r}")
    if type(policy).rank is Policy.rank and type(policy).mcs is Policy.mcs:
        raise InputError(f"{type(policy).__name__} has neither a method `rank` nor `mcs`")


def asking(policy: Policy, plan: dict[str, Any]) -> Callable[[View], Answer]:
    """Asks the policy for the MR-BS. Each relay that schedules gets a copy, so that they share no knowledge."""
    kind, flows = type(policy), plan["flows"]
    ranks, codes = kind.rank is not Policy.rank, kind.mcs is not Policy.mcs
    rank_name, mcs_name = f"{kind.__name__}.rank", f"{kind.__name__}.mcs"
    policies = {name: copy.deepcopy(policy) for name in plan["scheduling_relays"]}

    def decide(view: View) -> Answer:
        own = policies.get(view.station, policy)
        order = checked_order(own.rank(view), len(flows), rank_name) if ranks else None
        return order, checked_mcs(own.mcs(view), flows, mcs_name) if codes else None

    return decide
