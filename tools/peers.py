"""Runs `hoplab bench`, VOLK and GNU Radio in turns, and prints the best of each and their ratios."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio import blocks, channels, digital, gr

TURNS = 3
RATE_HZ = 11.2e6
# ITU-R M.1225 Vehicular A, at 60 km/h and 2.45 GHz.
DELAYS_US = [0, 0.31, 0.71, 1.09, 1.73, 2.51]
GAINS_DB = [0, -1, -9, -10, -15, -20]
DOPPLER_HZ = 136.0


def run_chain(*chain: Any, items: int = 0) -> float:
    """Returns the processor time that these blocks take, to their end or to so many items.

    A receiver's feedback loop keeps it from ever ending.
    """
    graph = gr.top_block()
    graph.connect(*chain)
    start, deadline = time.process_time(), time.monotonic() + 20
    graph.start()
    if items:
        while chain[-1].nitems_read(0) < items and time.monotonic() < deadline:
            time.sleep(0.005)
        graph.stop()
    graph.wait()
    return time.process_time() - start


def receiver() -> float:
    """The stock OFDM receiver, at its quickest size, on uncoded QPSK."""
    size, length, count = 512, 960, 150
    used = [bin for bin in range(-208, 209) if bin != 0]
    pilots = used[::13]
    random = np.random.default_rng(1)

    def word(step: int) -> list[complex]:
        signs = {bin: random.choice([-1, 1]) * step**0.5 for bin in used if bin % step == step - 1}
        return [complex(signs.get(bin, 0)) for bin in range(-size // 2, size // 2)]

    layout = {
        "fft_len": size,
        "cp_len": size // 8,
        "packet_length_tag_key": "length",
        "occupied_carriers": ([bin for bin in used if bin not in pilots],),
        "pilot_carriers": (pilots,),
        "pilot_symbols": ([1] * len(pilots),),
        "sync_word1": word(2),
        "sync_word2": word(1),
        "bps_payload": 2,
    }
    data = random.integers(0, 256, count * length).tolist()
    packets = blocks.stream_to_tagged_stream(1, 1, length, "length")
    air, out = blocks.vector_sink_c(), blocks.vector_sink_b()
    run_chain(blocks.vector_source_b(data), packets, digital.ofdm_tx(**layout), air)
    # It misses a packet that follows another at once. The gaps count in its favour.
    spaced = np.pad(np.reshape(air.data(), (count, -1)), ((0, 3), (size, 0))).ravel()
    samples = (spaced + random.normal(0, 1e-3 * spaced.std(), len(spaced))).tolist()
    source = blocks.vector_source_c(samples)
    seconds = run_chain(source, digital.ofdm_rx(**layout), out, items=len(data) - length)
    if list(out.data()[: len(data) - length]) != data[:-length]:
        raise RuntimeError("GNU Radio's receiver lost its packets")
    return len(samples) / seconds / 1e6


def fading() -> float:
    count = 200_000
    delays = [2 + delay * 1e-6 * RATE_HZ for delay in DELAYS_US]
    gains = [10 ** (gain / 20) for gain in GAINS_DB]
    model = channels.selective_fading_model(8, DOPPLER_HZ / RATE_HZ, False, 0, 1, delays, gains, 32)
    source, sink = blocks.vector_source_c([1 + 0j] * count), blocks.null_sink(gr.sizeof_gr_complex)
    return count / run_chain(source, model, sink) / 1e6


def main(hoplab: str, volk: str) -> None:
    peers: dict[str, Callable[[], float]] = {
        "VOLK": lambda: float(subprocess.check_output([volk])),
        "GNU Radio's receiver": receiver,
        "GNU Radio's fading": fading,
    }
    best: dict[str, float] = {}
    for _ in range(TURNS):
        figures = json.loads(subprocess.check_output([hoplab, "bench", "--json"]))
        figures.update({name: measure() for name, measure in peers.items()})
        best = {name: max(figure, best.get(name, 0)) for name, figure in figures.items()}
    rivals = {"receiver": "GNU Radio's receiver", "fading": "GNU Radio's fading"}
    print(f"{'millions a second':>22} {'':7} {'/ VOLK':>7} {'/ GNU Radio':>12}")
    for name, figure in best.items():
        rival = rivals.get(name.split("-")[0])
        ratio = f"{figure / best[rival]:12.0f}" if rival else ""
        print(f"{name:>22} {figure:7.2f} {figure / best['VOLK']:7.2f} {ratio}")


if __name__ == "__main__":
    main(*sys.argv[1:])
