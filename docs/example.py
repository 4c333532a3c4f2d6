"""Plots a capture with h5py, and a sweep with pandas.

hoplab run --frames 60 --record --out run
hoplab sweep three-hops --vary harq.scheme=end-to-end,hop-code \\
    --vary 'link.*.burst_error_rate=0.1:0.4:0.1' --seeds 3 --fidelity burst --out sweep
python3 docs/example.py run/rs1.h5 sweep/results.csv example.png
"""

import sys

import h5py
import matplotlib.pyplot as plt
import pandas as pd


def main(capture_path: str, sweep_path: str, picture_path: str) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")

    with h5py.File(capture_path) as capture:
        iq = capture["rx/iq"]
        rate_hz = float(iq.attrs["sample_rate"])
        # A slice reads only those samples from the disk. These are two frames.
        samples = iq[-int(0.015 * rate_hz) : -int(0.005 * rate_hz)]
    left.specgram(samples, NFFT=256, Fs=rate_hz / 1e6)
    left.set(title="What the station received", xlabel="µs", ylabel="MHz")

    runs = pd.read_csv(sweep_path)
    curve, along = runs.columns[:2]
    for name, rows in runs.groupby(curve):
        goodput = (rows["goodput_bps"] / 1e3).groupby(rows[along]).agg(["mean", "sem"])
        right.errorbar(goodput.index, goodput["mean"], goodput["sem"], marker="o", label=name)
        print(name, *goodput["mean"].round(1))
    right.set(title="Goodput", xlabel=along, ylabel="kbit/s")
    right.legend()

    figure.savefig(picture_path)


if __name__ == "__main__":
    main(*sys.argv[1:])
