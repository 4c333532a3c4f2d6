import threading
import traceback
from pathlib import Path

import numpy as np
import pytest
from conftest import events
from ideas import RoundRobin

import hoplab

NARROW = {"phy.fft": 512}
AUTO = {"flow.*.mcs": "auto"}


class Best(hoplab.Policy):
    def rank(self, view):
        return (-view.snr_db).argsort()


class Given(hoplab.Policy):
    def __init__(self, answer):
        self.answer = answer


class Ranks(Given):
    def rank(self, view):
        return self.answer


class Codes(Given):
    def mcs(self, view):
        return self.answer


@pytest.mark.parametrize(
    ("flowgraph", "keys", "fidelity", "frames"),
    [
        ("paper", {}, "burst", 1000),
        ("voice-and-data", {}, "burst", 1000),
        ("tree", {"harq.scheme": "hop-by-hop"}, "burst", 1000),
        ("tree", {}, "iq", 150),
        ("tree", {"harq.scheme": "hop-by-hop"}, "iq", 150),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_round_robin_in_python_gives_the_built_in_ones_events(flowgraph, keys, fidelity, frames):
    options = {"set": keys | {"harq.policy": "round-robin"}, "fidelity": fidelity, "frames": frames}
    built_in, own = hoplab.run(flowgraph, **options), hoplab.run(flowgraph, **options, policy=RoundRobin())
    assert events(own.folder) == events(built_in.folder)


def test_following_the_fades_gains_and_a_flow_that_is_left_out_gets_nothing():
    def rates(policy):
        result = hoplab.run("eight-mobiles", frames=1500, fidelity="burst", policy=policy, keep=())
        return np.array([flow["goodput_bps"] for flow in result.summary["flows"]])

    assert rates(Best()).sum() > 1.3 * rates(None).sum()
    with pytest.warns(UserWarning, match="never got a turn"):
        assert list(np.flatnonzero(rates(Ranks([5])))) == [5]


def test_every_member_of_an_active_set_gets_its_turn():
    flowgraph = {
        "harq": {"scheme": "soft-handover"},
        "station": [{"name": "bs", "role": "bs"}]
        + [{"name": name, "role": "rs", "parent": "bs"} for name in "ab"]
        + [{"name": name, "role": "ms", "parent": ["a", "b"]} for name in "xy"],
        "link": [{"between": [relay, other]} for relay in "ab" for other in ["bs", "x", "y"]],
        "flow": [{"from": name, "to": "bs"} for name in "xy"],
    }
    result = hoplab.run(flowgraph, frames=600, fidelity="burst", policy=RoundRobin())
    sent = result.bursts.query("station == 'bs' and outcome == 'decoded'").groupby("from").size()
    assert sent.min() > 0.8 * sent.max() and len(sent) == 2
    assert all(flow["delivered"] > 50 for flow in result.summary["flows"])


def test_each_station_has_its_own_policy_and_sees_only_its_own_hop():
    seen = []

    class Watcher(RoundRobin):
        reads_snr = True

        def rank(self, view):
            seen.append((view.station, id(self), tuple(np.flatnonzero(np.isfinite(view.hop_snr_db[0])))))
            return super().rank(view)

    hoplab.run("three-hops", frames=400, fidelity="burst", set={"harq.scheme": "hop-by-hop"}, policy=Watcher())
    assert {(station, hops) for station, _, hops in seen if hops} == {("bs", (0,)), ("rs1", (1,)), ("rs2", (2,))}
    assert len({own for _, own, _ in seen}) == 3


@pytest.mark.parametrize("scheme", ["hop-code", "hop-by-hop"])
@pytest.mark.parametrize("ends", [("bs", "ms"), ("ms", "bs")])
def test_each_hop_gets_the_mcs_that_is_prescribed(scheme, ends):
    keys = AUTO | {"harq.scheme": scheme, "link.*.snr_db": 30, "flow.0.from": ends[0], "flow.0.to": ends[1]}
    result = hoplab.run("three-hops", frames=400, fidelity="burst", set=keys, policy=Codes([[6, 0, 2]]))
    used = result.bursts.groupby("hop").mcs.agg(set).to_list()
    assert used == [{hoplab.MCS[6]}, {hoplab.MCS[0]}, {hoplab.MCS[2]}]
    assert result.summary["flows"][0]["delivered"] > 100


def test_a_replay_needs_no_python(command):
    class Dice(hoplab.Policy):
        random = np.random.default_rng(1)

        def rank(self, view):
            return self.random.permutation(len(view))[:2]

        def mcs(self, view):
            return self.random.integers(-1, 3, len(view))

    hoplab.run("tree", frames=150, set=AUTO, policy=Dice(), record=True, out="live")
    command("replay", "live/bs.h5", "--out", "again")
    assert Path("again/bs.events.jsonl").read_text() == events("live")["bs.events.jsonl"]


@pytest.mark.parametrize("fidelity", ["burst", "iq"])
def test_an_exception_ends_the_run_with_its_traceback(fidelity):
    class Broken(hoplab.Policy):
        def rank(self, view):
            return [1 // (view.frame < 50) - 1]

    with pytest.raises(ZeroDivisionError) as error:
        hoplab.run("single-hop", frames=10**9, fidelity=fidelity, set=NARROW, policy=Broken(), keep=())
    assert "1 // (view.frame < 50)" in "".join(traceback.format_tb(error.value.__traceback__))


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (Ranks(None), "Ranks.rank returned None"),
        (Ranks([0, 0]), "a flow twice"),
        (Ranks([5]), "the flows are 0 to 4"),
        (Ranks([-1]), "the flows are 0 to 4"),
        (Ranks(np.ones(3)), "not whole numbers"),
        (Ranks([True, False]), "not whole numbers"),
        (Ranks([[0, 1]]), "one axis"),
        (Codes([1]), "shape"),
        (Codes([8, 0, 0, 0, 0]), "from 0 to 7"),
        (Codes([0] * 5), '"auto"'),
        (hoplab.Policy(), "neither"),
        (Best, "an instance"),
    ],
)
def test_a_wrong_answer_ends_it_with_its_cause(policy, cause):
    with pytest.raises(hoplab.InputError, match=cause):
        hoplab.run("tree", frames=1000, fidelity="burst", policy=policy)


def test_a_policy_runs_on_radios():
    keys = {"station.*.radio": "driver=hoplab,lockstep=1"}
    result = hoplab.run("three-radios", frames=300, set=keys, policy=Ranks([1]), keep=["events"])
    assert [flow["delivered"] > 0 for flow in result.summary["flows"]] == [False, True]
    assert result.summary["stations"][0]["late_decisions"] == 0


def test_in_real_time_a_late_answer_is_replaced_and_counted():
    class Slow(hoplab.Policy):
        def rank(self, view):
            threading.Event().wait(0.05)
            return []

    keys = NARROW | {"phy.lead_us": 20_000, "link.0.snr_db": 20}
    with pytest.warns(UserWarning, match="answers came too late"):
        result = hoplab.run("single-hop", frames=600, set=keys, realtime=True, policy=Slow())
    offered = (result.events.kind == "offer").sum()
    assert result.summary["stations"][0]["late_decisions"] > 0 and offered > 0
