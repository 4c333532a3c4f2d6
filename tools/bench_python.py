"""Times the paper's 20 mobiles under round robin, built in and in Python, in turns."""

import statistics
import time

from ideas import RoundRobin

import hoplab

FRAMES, TURNS = 20_000, 5


def seconds(policy: hoplab.Policy | None) -> tuple[float, object]:
    start = time.perf_counter()
    result = hoplab.run("paper", frames=FRAMES, fidelity="burst", keep=(), policy=policy)
    return time.perf_counter() - start, result.summary["flows"]


def main() -> None:
    ratios = []
    for _ in range(TURNS):
        (built_in, expected), (own, flows) = seconds(None), seconds(RoundRobin())
        assert flows == expected
        ratios.append(own / built_in)
        print(f"built in {built_in:.2f} s, in Python {own:.2f} s")
    print(f"Python takes {statistics.median(ratios):.2f} times as long, from {min(ratios):.2f} to {max(ratios):.2f}.")


if __name__ == "__main__":
    main()
