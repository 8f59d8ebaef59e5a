"""Milliseconds from each fault to the last output, at an emulated stimulator's end of the wire."""

import argparse
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rigs.fault_rig import FAULTS, KINDS, applies, needs_hardware, provoke

LIMIT_S = 0.2


def cell(kind, fault, outcomes):
    """Return the cell's text, and whether it passes."""
    if any(each.came_back or not each.ended for each in outcomes):
        return "**not latched**", False
    if needs_hardware(kind, fault):
        beat_ms = 1000 * max(each.heartbeat_s for each in outcomes)
        return "hardware" + (f" (heartbeat: {beat_ms:.0f})" if kind == "gpio" else ""), True
    worst_s = max(each.output_s for each in outcomes)
    text = f"{1000 * worst_s:.0f}"
    return (text, True) if worst_s <= LIMIT_S else (f"**{text}**", False)


def watch_noise(overslept_ms):
    while True:
        before_s = time.monotonic()
        time.sleep(0.01)
        overslept_ms.append(1000 * (time.monotonic() - before_s - 0.01))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=1, help="the worst is shown")
    parser.add_argument("--jobs", type=int, default=4, help="cases at once")
    arguments, overslept_ms, passed = parser.parse_args(), [], True
    threading.Thread(target=watch_noise, args=(overslept_ms,), daemon=True).start()
    print(f"| Fault | {' | '.join(KINDS)} |\n|---{'|---' * len(KINDS)}|")
    with ThreadPoolExecutor(arguments.jobs) as pool:
        runs = {
            (kind, fault): [pool.submit(provoke, kind, fault) for _ in range(arguments.repeats)]
            for fault in FAULTS
            for kind in KINDS
            if applies(kind, fault)
        }
        for fault in FAULTS:
            cells = [
                cell(kind, fault, [run.result() for run in runs[kind, fault]])
                if applies(kind, fault)
                else ("n/a", True)
                for kind in KINDS
            ]
            passed &= all(good for _, good in cells)
            print(f"| {fault} | {' | '.join(text for text, _ in cells)} |", flush=True)
    noise_ms = sorted(overslept_ms)
    print(
        f"\nLoad average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores. A 10 ms sleep overran "
        f"by {noise_ms[len(noise_ms) * 99 // 100]:.0f} ms at p99, {noise_ms[-1]:.0f} ms at worst."
    )
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
