"""Runs three fading hops in real time, and restarts one station after another.

It fails if a packet is delivered that was never offered, or more often than it was, if traffic
stops for a minute, if a station ends by itself, or if the MR-BS's memory grows.
"""

import itertools
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

SETTINGS = [
    "phy.fft=512",
    "phy.lead_us=10000",
    "flow.*.rate_bps=30000",
    "flow.*.mcs=qpsk-1/2",
    "flow.*.burst_bytes=60",
    "station.rs1.clock_drift_ppm_per_s=0.1",
    "station.rs2.clock_drift_ppm_per_s=-0.1",
    "station.ms.clock_drift_ppm_per_s=0.05",
]
PROGRAMS = {"bs": "bs", "rs1": "rs", "rs2": "rs", "ms": "ms"}
# A killed source would take the end of its log with it, so the mobile is interrupted instead.
VICTIMS = [("rs1", signal.SIGKILL), ("ms", signal.SIGINT), ("rs2", signal.SIGKILL)]
RESTARTS = 24
MAX_GROWTH = 1.1


class Network:
    def __init__(self, programs: Path, folder: Path) -> None:
        self.programs, self.folder = programs, folder
        self.lives = itertools.count()
        self.running = {name: self.start(name) for name in PROGRAMS}

    def start(self, name: str) -> subprocess.Popen[bytes]:
        out = self.folder / f"{name}-{next(self.lives)}"
        command = [str(self.programs / PROGRAMS[name]), "pedestrian", "--name", name, "--realtime"]
        command += ["--air", str(self.folder / "air"), "--out", str(out)]
        command += [f"--set={setting}" for setting in SETTINGS]
        with out.with_suffix(".log").open("wb") as log:
            return subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self, name: str, how: signal.Signals) -> bool:
        """Returns whether the station was well until then."""
        process = self.running.pop(name)
        was_alive = process.poll() is None
        process.send_signal(how)
        if process.wait() in (0, -signal.SIGKILL) and was_alive:
            return True
        logs = sorted(self.folder.glob(f"{name}-*.log"), key=lambda log: log.stat().st_mtime)
        print(f"{name} failed:", logs[-1].read_text()[-2000:])
        return False

    def megabytes(self, name: str) -> float:
        pages = Path(f"/proc/{self.running[name].pid}/statm").read_text().split()[1]
        return int(pages) * 4096 / 1e6


def check_packets(folder: Path) -> bool:
    counts: dict[str, Counter[tuple[str, int]]] = {"offer": Counter(), "deliver": Counter()}
    arrivals = []
    for log in folder.glob("*/*.events.jsonl"):
        with log.open() as lines:
            for line in (line for line in lines if '"hash"' in line and line.endswith("\n")):
                event = json.loads(line)
                if event["kind"] not in counts:
                    continue
                counts[event["kind"]][event["direction"], event["hash"]] += 1
                if event["kind"] == "deliver":
                    arrivals.append((event["direction"], event["time_us"] / 1e6))
    offered, delivered = counts["offer"], counts["deliver"]
    corrupt = sum(count for packet, count in delivered.items() if packet not in offered)
    doubled = (delivered - offered).total() - corrupt
    end = max((seconds for _, seconds in arrivals), default=0.0)
    pause = 0.0
    for direction in ("downlink", "uplink"):
        times = sorted([0.0, end, *(seconds for way, seconds in arrivals if way == direction)])
        pause = max(pause, *(later - earlier for earlier, later in itertools.pairwise(times)))
    print(
        f"{end:.0f} s of air time: {offered.total()} packets offered, {delivered.total()} "
        f"delivered, {corrupt} corrupt, {doubled} doubled; the longest pause was {pause:.1f} s."
    )
    return bool(delivered) and corrupt == doubled == 0 and pause < 60


def main(programs: Path, seconds: float) -> bool:
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        network, is_well, memory = Network(programs, Path(name)), True, []
        try:
            for victim, how in itertools.islice(itertools.cycle(VICTIMS), RESTARTS):
                time.sleep(seconds / (RESTARTS + 1))
                memory.append({name: round(network.megabytes(name), 1) for name in PROGRAMS})
                print(f"MB: {memory[-1]}; restarting {victim}", flush=True)
                is_well &= network.stop(victim, how)
                network.running[victim] = network.start(victim)
            time.sleep(seconds / (RESTARTS + 1))
        finally:
            for station in list(network.running):
                is_well &= network.stop(station, signal.SIGINT)
        growth = memory[-1]["bs"] / memory[RESTARTS // 4]["bs"]
        print(f"After the first quarter, the MR-BS's memory grew {growth:.3f} times.")
        return check_packets(Path(name)) and is_well and growth < MAX_GROWTH


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1]), float(sys.argv[2])))
