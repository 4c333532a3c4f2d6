"""What the live page costs: processor time against the same run without it, and memory over time."""

import json
import os
import random
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import chromium

FRAMES_PER_SECOND = 200
PAIRS = 5
CASES = {
    "a relay that repairs": ["classroom", "--set=link.rs1-ms.snr_db=6.5"],
    "a full downlink": ["three-radios", "--set=flow.0.burst_bytes=240", "--set=flow.0.mcs=16qam-1/2"],
}
SAMPLES = 12
MAX_GROWTH = 1.1
MOVE_SLIDER = """
const slider = document.getElementsByName("link.rs1-ms.snr_db")[0];
slider.value = arguments[0];
slider.dispatchEvent(new Event("input", { bubbles: true }));
"""


def start(program: str, out: str, options: list[str], browser: Any) -> subprocess.Popen[str]:
    """Starts a run, and opens its page if there is a browser."""
    command = [program, "run", *options, "--json", "--out", out, "--force", *["--live"][: bool(browser)]]
    log = Path(out) / "log"
    with log.open("w") as errors:
        run = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True)
    while browser and "http://" not in log.read_text():
        assert run.poll() is None, log.read_text()
        time.sleep(0.05)
    if browser:
        browser.get(next(word for word in log.read_text().split() if word.startswith("http://")))
    return run


def processor_seconds(program: str, options: list[str], browser: Any) -> tuple[float, float]:
    """Of the stations, and of them with `hoplab run`, which serves the page."""
    with tempfile.TemporaryDirectory() as out:
        before = os.times()
        summary = json.loads(start(program, out, options, browser).communicate()[0])
        after = os.times()
    if browser:
        browser.get("about:blank")
    total = after.children_user + after.children_system - before.children_user - before.children_system
    return summary["cpu_seconds"], total


def cost(program: str, seconds: float, browser: Any) -> bool:
    for name, case in CASES.items():
        # Real time paces both runs alike.
        options = [*case, "--realtime", "--set=phy.lead_us=10000", f"--frames={int(seconds * FRAMES_PER_SECOND)}"]
        pairs = [[processor_seconds(program, options, it) for it in (None, browser)] for _ in range(PAIRS)]
        for index, who in enumerate(["the stations", "with `hoplab run`"]):
            ratios = sorted(watched[index] / plain[index] for plain, watched in pairs)
            print(f"{name}, {who}: {statistics.median(ratios):.3f} ({ratios[0]:.3f} to {ratios[-1]:.3f})")
    return True


def megabytes(root: int, word: str) -> float:
    """The private memory of a process and all below it that have a word in their command lines."""
    process = Path(f"/proc/{root}")
    children = [int(pid) for task in process.glob("task/*/children") for pid in task.read_text().split()]
    status = dict(line.split(":", 1) for line in (process / "status").read_text().splitlines())
    own = int(status.get("RssAnon", "0").split()[0]) / 1e3 * (word in (process / "cmdline").read_text())
    return own + sum(megabytes(child, word) for child in children)


def memory(program: str, seconds: float, browser: Any) -> bool:
    draw, samples = random.Random(1), []
    with tempfile.TemporaryDirectory(dir="/var/tmp") as out:
        run = start(program, out, ["classroom"], browser)
        try:
            for _ in range(SAMPLES):
                end = time.monotonic() + seconds / SAMPLES
                while time.monotonic() < end:
                    time.sleep(min(10, seconds / SAMPLES))
                    browser.execute_script(MOVE_SLIDER, draw.uniform(4, 12))
                # ChromeDriver keeps this log until it is read.
                browser.get_log("performance")
                browser.execute_cdp_cmd("HeapProfiler.collectGarbage", {})
                stations = megabytes(run.pid, "child")
                samples.append({
                    "hoplab run": megabytes(run.pid, "") - stations,
                    "stations": stations,
                    "the browser's renderers": megabytes(browser.service.process.pid, "--type=renderer"),
                    "its script's heap": browser.execute_cdp_cmd("Runtime.getHeapUsage", {})["usedSize"] / 1e6,
                })
                clock = browser.execute_script("return document.getElementById('clock').textContent")
                print(f"{clock}, MB:", {who: round(it, 1) for who, it in samples[-1].items()}, flush=True)
            errors = browser.get_log("browser")
        finally:
            run.send_signal(signal.SIGINT)
            run.communicate()
    quarter = SAMPLES // 4
    growths = {
        who: sum(it[who] for it in samples[-quarter:]) / sum(it[who] for it in samples[quarter : 2 * quarter])
        for who in samples[0]
    }
    print("The last quarter over the second:", {who: round(it, 3) for who, it in growths.items()}, *errors)
    return run.returncode == 0 and not errors and max(growths.values()) < MAX_GROWTH


if __name__ == "__main__":
    measures = {"cost": (cost, 10.0), "memory": (memory, 3600.0)}
    if len(sys.argv) < 3 or sys.argv[2] not in measures:
        sys.exit("usage: tools/bench-live cost|memory [SECONDS]")
    measure, usual_seconds = measures[sys.argv[2]]
    with chromium.start() as started:
        started.set_window_size(1440, 900)
        sys.exit(not measure(sys.argv[1], float(sys.argv[3]) if sys.argv[3:] else usual_seconds, started))
