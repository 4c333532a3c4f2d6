import random
from pathlib import Path

import pandas as pd
import pytest
from conftest import events
from ideas import HopCode

import hoplab


class AccessRepair(hoplab.Scheme):
    HELD = 2

    def reply(self, seen):
        keeps = seen.serves_mobile and seen.holds and seen.heard != self.ACK
        word = self.HELD if keeps else self.NAK if seen.has_failed or seen.heard is None else seen.heard
        return hoplab.Reply(word, keeps, advances=seen.heard == self.NAK)

    def verdict(self, packet, heard):
        return packet.resume_at(packet.hops) if heard == self.HELD else super().verdict(packet, heard)


FAULTY = {f"link.*.{kind}_error_rate": rate for kind, rate in [("burst", 0.25), ("feedback", 0.05), ("map", 0.02)]}


@pytest.mark.parametrize(
    ("flowgraph", "keys", "fidelity", "frames"),
    [
        ("five-hops", FAULTY, "burst", 2000),
        ("tree", FAULTY | {"harq.combining": "ctc-ir"}, "burst", 2000),
        ("paper", {}, "burst", 1000),
        ("uplink-repair", {}, "iq", 150),
        ("three-hops", {"phy.fft": 512}, "iq", 150),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_hop_code_in_python_gives_the_built_in_ones_events(flowgraph, keys, fidelity, frames):
    options = {"fidelity": fidelity, "frames": frames}
    built_in = hoplab.run(flowgraph, **options, set=keys | {"harq.scheme": "hop-code"})
    own = hoplab.run(flowgraph, **options, set=keys, scheme=HopCode())
    if fidelity == "burst":
        assert events(own.folder) == events(built_in.folder)
    else:
        # The BS ID is a checksum of the flowgraph, so the samples differ in its bits.
        pd.testing.assert_frame_equal(own.events, built_in.events, check_exact=False, atol=0.05, rtol=0)


def test_a_new_scheme_loses_what_its_closed_form_says_and_replays_without_python(command):
    keys = {"link.*.burst_error_rate": 0.3, "link.*.snr_db": 30, "flow.0.burst_bytes": 30}
    [flow] = hoplab.run(
        "three-hops", frames=20_000, fidelity="burst", set=keys, scheme=AccessRepair(), keep=()
    ).summary["flows"]
    upstream, loss = 1 - 0.7**2, 1.0
    for rounds in range(1, 5):
        loss = upstream * loss + (1 - upstream) * 0.3**rounds
    packets = flow["lost"] + flow["delivered"]
    assert packets > 3000 and abs(flow["lost"] / packets - loss) < 3.5 * (loss * (1 - loss) / packets) ** 0.5

    hoplab.run("three-hops", frames=150, set=keys | {"phy.fft": 512}, scheme=AccessRepair(), record=True, out="live")
    assert "AccessRepair" in Path("live/report.html").read_text()
    command("replay", "live/rs2.h5", "--out", "again")
    assert Path("again/rs2.events.jsonl").read_text() == events("live")["rs2.events.jsonl"]


@pytest.mark.parametrize("scheme", [HopCode(), hoplab.Scheme()])
def test_a_sound_scheme_passes_the_model_check(scheme):
    check = hoplab.check_scheme(scheme)
    assert check and check.runs > 1000, check


class Forgetful(HopCode):
    """Claims a copy that it then drops."""

    def reply(self, seen):
        reply = super().reply(seen)
        return hoplab.Reply(reply.word, keeps=False)

    def verdict(self, packet, heard):
        is_silent = heard is None and not packet.is_uplink
        return packet.resume_at(packet.holder + 1) if is_silent else super().verdict(packet, heard)


class Hopeful(HopCode):
    """Takes the last hop's NAK for an ACK."""

    def verdict(self, packet, heard):
        return hoplab.Verdict.ARRIVED if heard == packet.hops > 1 else super().verdict(packet, heard)


@pytest.mark.parametrize(("scheme", "what"), [(Forgetful(), "futile retries"), (Hopeful(), "a packet is lost")])
def test_a_planted_fault_fails_it_and_is_drawn(scheme, what):
    scheme.max_hops = 2
    check = hoplab.check_scheme(scheme)
    assert not check and what in str(check)
    assert "On a downlink of 2 hops" in str(check) and "|--- data ---X|" in str(check), check


def answering(method, answer):
    return type("Odd", (hoplab.Scheme,), {method: lambda self, *question: answer(*question)})()


@pytest.mark.parametrize(
    ("scheme", "cause"),
    [
        (answering("reply", lambda seen: None), "Odd.reply.*no hoplab.Reply"),
        (answering("reply", lambda seen: hoplab.Reply(6)), r"Odd.reply\(Seen.*from 0 to 5"),
        (answering("reply", lambda seen: hoplab.Reply("ack")), "Odd.reply.*expected u8"),
        (answering("reply", lambda seen: hoplab.Reply(random.randrange(6))), "two different answers"),
        (answering("verdict", lambda packet, heard: packet.resume_at(9)), "no such sender"),
        (answering("verdict", lambda packet, heard: hoplab.Verdict.UNEXPLAINED), "RS Reports"),
        (answering("round", lambda packet: hoplab.Round(True)), "old slots"),
        ("hop-code", "harq.scheme"),
    ],
)
def test_a_wrong_answer_is_refused_with_its_question(scheme, cause):
    with pytest.raises(hoplab.InputError, match=cause):
        hoplab.run("three-hops", scheme=scheme)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore")
def test_no_scheme_can_break_the_stations(seed):
    class Arbitrary(hoplab.Scheme):
        has_rs_reports = seed % 2 == 0

        def round(self, packet):
            return hoplab.Round(not packet.is_uplink and packet.holder > 0 and dice(packet).random() < 0.5)

        def reply(self, seen):
            own = dice(seen)
            return hoplab.Reply(own.choice([None, *range(6)]), own.random() < 0.5, own.random() < 0.5)

        def verdict(self, packet, heard):
            answers = [hoplab.Verdict.ARRIVED, packet.restart(), *map(packet.resume_at, range(1, packet.hops + 1))]
            may_wait = self.has_rs_reports and packet.is_uplink and packet.hops > 1
            return dice((packet, heard)).choice(answers + [hoplab.Verdict.UNEXPLAINED] * may_wait)

    def dice(question):
        return random.Random(f"{seed} {question}")

    keys = FAULTY | {
        "harq.combining": ["chase", "cc-ir", "ctc-ir"][seed % 3],
        "harq.budget": ["path", "hop"][seed // 6],
    }
    summary = hoplab.run("tree", frames=1000, fidelity="burst", set=keys, scheme=Arbitrary(), keep=()).summary
    assert all(flow["corrupt"] == flow["duplicate"] == 0 for flow in summary["flows"])
