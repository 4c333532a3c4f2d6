import math

import numpy as np
import pytest
from conftest import ROOT

import hoplab
from hoplab import phy

RANDOM = np.random.default_rng


def noisy(points, snr_db, seed):
    noise = RANDOM(seed).normal(size=(len(points), 2)) @ [1, 1j]
    return points + noise * math.sqrt(10 ** (-snr_db / 10) / 2)


def bits(points, mcs):
    return phy.soft_bits(points, 0, mcs) < 0


def test_the_standards_example_is_encoded():
    # IEEE 802.16e, 8.4.9.4.4.
    points = phy.encode(bytes.fromhex("ACBCD2114DAE1577C6DBF4C9"), code="cc")
    assert np.packbits(bits(points, "qpsk-1/2")).tobytes().hex() == "4b047dfa42f2a5d5f61c021a5851e9a309a24fd58086bd1e"


@pytest.mark.parametrize("mcs", hoplab.MCS)
def test_bytes_come_back_through_noise_that_flips_bits(mcs):
    data, snr_db = RANDOM(1).bytes(1080), [3, 6.5, 8.5, 13, 13, 16.5, 18, 20][hoplab.MCS.index(mcs)]
    points = phy.encode(data, mcs)
    heard = noisy(points, snr_db, 2)
    assert abs(np.mean(abs(points) ** 2) - 1) < 0.1 and (bits(heard, mcs) != bits(points, mcs)).any()
    assert phy.decode(heard, snr_db, mcs) == data
    assert phy.decode(noisy(points, snr_db - 6, 2), snr_db - 6, mcs) != data


def test_soft_bits_have_the_mean_that_theory_gives_and_grays_order():
    points = phy.encode(bytes(6000))
    assert np.mean(phy.soft_bits(noisy(points, 3, 1), 3) * np.sign(phy.soft_bits(points, 3))) == pytest.approx(
        2 * 10**0.3, rel=0.02
    )
    # The systematic bits are the same under any modulation, so long as the blocks are.
    same = [bits(phy.encode(RANDOM(3).bytes(36), mcs), mcs)[:288] for mcs in ("qpsk-1/2", "16qam-1/2", "64qam-1/2")]
    assert (same[0] == same[1]).all() and (same[0] == same[2]).all()


@pytest.mark.parametrize("fft", [512, 1024])
def test_a_frame_crosses_a_channel_and_the_command_finds_it(command, fft):
    packets = [RANDOM(size).bytes(size) for size in (10, 298, 598)]
    frames = np.tile(phy.modulate(packets, "16qam-1/2", fft=fft), 3)
    heard = phy.channel(frames, 15, fft=fft)
    bursts = phy.demodulate(heard, fft)
    assert [(burst.frame, burst.data) for burst in bursts] == [(frame, it) for frame in range(3) for it in packets]
    assert np.mean(bursts[2].snr_db) == pytest.approx(15, abs=1)
    assert np.mean(abs(bursts[2].channel)) == pytest.approx(1, abs=0.05)
    heard.tofile("air.cf32")
    assert [frame["dl_map_hex"] is not None for frame in command("scan", "air.cf32", "--json")["frames"]] == [True] * 3
    assert (hoplab.open("air.cf32")[100:200] == heard[100:200]).all()
    assert np.ptp(phy.demodulate(phy.channel(frames, 30, "ped-b", fft=fft), fft)[2].snr_db) > 10


def test_the_estimate_follows_an_echo_that_numpy_adds():
    frame = phy.modulate([bytes(1000)])
    [burst] = phy.demodulate(phy.channel(frame + 0.5 * np.roll(frame, 8), 35))
    expected = abs(1 + 0.5 * np.exp(-2j * np.pi * 8 * burst.subcarriers / 1024))
    assert np.abs(abs(burst.channel) - expected).max() < 0.08


@pytest.mark.parametrize(
    ("flowgraph", "station"), [("three-hops", "ms"), ("uplink-repair", "bs"), ("hop-by-hop", "ms")]
)
def test_a_replay_gives_each_bursts_signal(flowgraph, station):
    result = hoplab.run(flowgraph, frames=130, record=True, set={"link.*.burst_error_rate": 0, "link.*.snr_db": 20})
    capture = hoplab.open(result.folder / f"{station}.h5")
    bursts, table = list(capture.bursts()), result.bursts.query("station == @station and outcome == 'decoded'")
    decoded = [burst for burst in bursts if burst.data]
    assert capture.station == station and [burst.frame for burst in decoded] == table.frame.to_list() != []
    for burst in decoded:
        sent = phy.encode(phy.decode(burst.points, burst.snr_db, burst.mcs), burst.mcs)
        assert phy.decode(burst.points, burst.snr_db, burst.mcs).startswith(burst.data)
        assert -10 * np.log10(np.mean(abs(burst.points - sent) ** 2)) == pytest.approx(np.mean(burst.snr_db), abs=2.5)
        assert np.mean((burst.soft_bits < 0) != bits(sent, burst.mcs)) < 0.01
        assert np.std(abs(burst.channel)) < 0.15 * np.mean(abs(burst.channel)) and abs(burst.subcarriers).max() <= 420


def test_the_shipped_capture_of_an_earlier_release_gives_bursts_too():
    assert next(hoplab.open(ROOT / "captures/ms.h5").bursts()).points.size > 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: phy.encode(b"x", "8psk"), "mcs must be one of"),
        (lambda: phy.encode(b"x", "64qam-5/6", "cc"), "has no"),
        (lambda: phy.decode(np.ones(47), 3), "whole slots"),
        (lambda: phy.decode(np.ones(48), [3, 4]), "snr_db"),
        (lambda: phy.decode(np.full(48, np.nan), 3), "finite"),
        (lambda: phy.modulate([bytes(2000)] * 2), "the frame has"),
        (lambda: phy.modulate([b"x"] * 17), "at most 16"),
        (lambda: phy.channel(np.ones(9), 3, "moon"), "profile must be"),
        (lambda: phy.demodulate(np.ones(9), 2048), "512 or 1024"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(hoplab.InputError, match=cause):
        call()


def test_nothing_gives_nothing():
    assert len(phy.encode(b"")) == len(phy.decode([], 0)) == len(phy.channel([], 0)) == len(phy.demodulate([])) == 0
    assert phy.demodulate(phy.modulate([])) == []
