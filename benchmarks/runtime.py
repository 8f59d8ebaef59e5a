"""The runtime beside its peers, and then for ten minutes under load. Prints Markdown.

sudo python -m benchmarks.runtime --scripts DIR --environments DIR

Each chain runs alone in a network namespace that holds only loopback, and all have the same
scheduling. The rounds are interleaved, so that changes in load affect all alike.
"""

import argparse
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from volition.hw.ticks import TICKS_PER_S
from volition.runtime.session.realtime import PRIORITY
from volition.tools.bench import host
from volition.tools.cli.commands.bench import BUILT_IN
from volition.tools.cli.console import say

FLOOR = "numpy + scipy loop"
PEERS = {  # its virtual environment (None is this one), its script and arguments
    "numpy loop": (None, "bench_numpy.py"),
    FLOOR: (None, "bench_floor.py"),
    "ezmsg, stages called directly": ("ezmsg", "bench_ezmsg.py direct"),
    "ezmsg, graph": ("ezmsg", "bench_ezmsg.py graph"),
    "Timeflux": ("timeflux", "bench_timeflux.py"),
    "MNE-LSL, computation only": ("mnelsl", "bench_mnelsl.py compute"),
    "MNE-LSL, through loopback": ("mnelsl", "bench_mnelsl.py total"),
}
_PEER_WARM_UP_S, _SAME_SCORES = 3, 1e-6
_ISOLATED = 'ip link set lo up && BENCH_T0=$(date +%s.%N) exec "$@"'
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "ORT_DISABLE_TELEMETRY": "1",
    "EZMSG_LOGLEVEL": "WARNING",
}


class NoFiguresError(Exception):
    pass


@dataclass(frozen=True)
class Round:
    p50_ms: float
    p99_ms: float
    max_ms: float
    ticks: int
    resident_mib: float
    pss_mib: float | None
    cpu_percent: float
    ready_s: float
    steal_percent: float


def isolated(command: list[str], seconds: float, cwd: Path | None = None, **env: str) -> dict:
    """Run a command in its own network namespace, and return the JSON on its last line."""
    limit = ["timeout", str(seconds + 150)]
    done = subprocess.run(
        ["unshare", "-n", "bash", "-c", _ISOLATED, "bash", *limit, *command],
        cwd=cwd,
        env=os.environ | _ENVIRONMENT | env,
        capture_output=True,
        text=True,
    )
    lines = [line for line in done.stdout.splitlines() if line.startswith("{")]
    if not lines or "error" in (found := json.loads(lines[-1])):
        raise NoFiguresError(done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}")
    return found


def peer_python(name: str, options: argparse.Namespace) -> Path | None:
    environment = PEERS[name][0]
    if environment is None:
        return Path(sys.executable)
    python = options.environments and options.environments.absolute() / environment / "bin/python"
    return python if python and python.exists() else None


def run_peer(name: str, options: argparse.Namespace, seconds: float) -> Round:
    scripts, counts = options.scripts.absolute(), host.cpu_counts()
    scheduling = ["chrt", "--fifo", str(PRIORITY)] if options.realtime else []
    python = str(peer_python(name, options))
    row = isolated(
        [*scheduling, python, *PEERS[name][1].split()],
        seconds,
        scripts,
        BENCH_CHUNKS=str(round((seconds - _PEER_WARM_UP_S) * TICKS_PER_S)),
        LSLAPICFG=str(scripts / "lsl_api.cfg"),
        PYTHONDONTWRITEBYTECODE="1",
    )
    if not row["max_abs_err"] < _SAME_SCORES:
        raise NoFiguresError(f"its scores are off by {row['max_abs_err']:g}")
    times = (row[key] for key in ("p50_ms", "p99_ms", "max_ms", "n", "rss_mib"))
    steal = host.noise(counts)["steal_percent"]
    return Round(*times, None, row["cpu_pct"], row["first_chunk_s"], steal)


def bench(model: str, options: argparse.Namespace, seconds: float, *more: str) -> dict:
    command = [sys.executable, "-m", "volition", "bench", model, "--json", *more]
    command += ["--duration", str(seconds)]
    (result,) = isolated(command + ["--no-realtime"] * (not options.realtime), seconds)["results"]
    if result["granted"]["priority"] != options.realtime:
        raise NoFiguresError("it was not scheduled as the peers were")
    if result["stop_reason"] != "duration" or not result["decoded_ticks"]:
        raise NoFiguresError(result["fault"] or "it decoded nothing, or was stopped")
    return result


def run_volition(model: str, options: argparse.Namespace, seconds: float) -> Round:
    result = bench(model, options, seconds)
    keys = "p50_ms p99_ms max_ms decoded_ticks resident_mib memory_mib cpu_percent ready_s"
    return Round(*(result[key] for key in keys.split()), result["noise"]["steal_percent"])


def markdown(heads: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *rows))


def comparison(rounds: dict[str, dict[int, Round]]) -> str:
    """Ratios are taken within each round, where the machine's load was most nearly the same."""

    def middle(values: list[float | None], digits: int, *, ranged: bool = False) -> str:
        if not (known := [each for each in values if each is not None]):
            return "-"
        span = f" ({min(known):.{digits}f}-{max(known):.{digits}f})"
        return f"{median(known):.{digits}f}{span if ranged and len(known) > 1 else ''}"

    rows, floors = [], rounds.get(FLOOR, {})
    for name, numbered in rounds.items():
        runs = list(numbered.values())
        multiples = [run.p50_ms / floors[n].p50_ms for n, run in numbered.items() if n in floors]
        rows.append(
            [
                name,
                middle([run.p50_ms for run in runs], 3),
                middle(multiples, 2, ranged=True),
                middle([run.p99_ms for run in runs], 2, ranged=True),
                f"{max(run.max_ms for run in runs):.1f}",
                str(sum(run.ticks for run in runs)),
                middle([run.resident_mib for run in runs], 0),
                middle([run.pss_mib for run in runs], 0),
                middle([run.cpu_percent for run in runs], 1),
                middle([run.ready_s for run in runs], 2),
                middle([run.steal_percent for run in runs], 1, ranged=True),
            ]
        )
    heads = "Chain|p50 ms|Multiple of the loop|p99 ms|Worst ms|Ticks|Resident MiB|PSS MiB"
    return markdown([*heads.split("|"), "CPU %", "Ready s", "Steal %"], rows)


def beside_peers(options: argparse.Namespace) -> None:
    peers = [name for name in PEERS if peer_python(name, options)]
    notes = [f"{name}: skipped, for want of its environment" for name in PEERS if name not in peers]
    chains = [(name, run_peer, name) for name in peers]
    chains += [(f"Volition `{model}`", run_volition, model) for model in options.models]
    rounds: dict[str, dict[int, Round]] = {name: {} for name, _, _ in chains}
    for number in range(1, options.rounds + 1):
        for name, run, which in chains:
            say(f"Round {number}: {name}")
            try:
                rounds[name][number] = run(which, options, options.seconds)
            except NoFiguresError as error:
                notes.append(f"{name}: no figures in round {number} ({error})")
    print(f"\nMedians (and ranges) over rounds: {options.rounds} of {options.seconds:g} s.\n")
    print(comparison({name: runs for name, runs in rounds.items() if runs}), flush=True)
    print("".join(f"\n- {note}." for note in notes), flush=True)


def under_load(options: argparse.Namespace) -> None:
    busy, rows, notes = max(1, len(os.sched_getaffinity(0)) - 1), [], []
    for model in options.models:
        say(f"Under load: {model}")
        try:
            more = "--screen", "--load", str(busy), "--core", str(options.core)
            result = bench(model, options, options.loaded_seconds, *more)
        except NoFiguresError as error:
            notes.append(f"{model}: no figures ({error})")
            continue
        total, noise = result["total_ms"], result["noise"]
        mark = " (too few ticks)" * result["too_few_ticks_for_p999"]
        rows.append(
            [
                f"`{model}`",
                *(f"{result[key]:.2f}" for key in ("p50_ms", "p99_ms")),
                f"{result['p999_ms']:.2f}{mark}",
                *(f"{total[key]:.2f}" for key in ("p99", "max")),
                f"{result['missed_deadlines']} of {result['ticks']}",
                *(f"{result[key]:g}" for key in ("stimulations", "memory_mib", "cpu_percent")),
                *(f"{noise[key]:g}" for key in ("load", "steal_percent")),
            ]
        )
    print(f"\n{options.loaded_seconds:g} s each, screen connected, busy processes: {busy}.\n")
    heads = "Model|p50 ms|p99 ms|p99.9 ms|p99 from due ms|Worst from due ms|Missed|Trains|PSS MiB"
    print(markdown([*heads.split("|"), "CPU %", "Load", "Steal %"], rows))
    print("".join(f"\n- {note}." for note in notes), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--scripts", type=Path, metavar="DIR", help="the peers' scripts")
    add("--environments", type=Path, metavar="DIR", help="holds ezmsg, timeflux and mnelsl")
    add("--part", choices=("peers", "load", "both"), default="both")
    add("--models", nargs="+", choices=BUILT_IN, default=BUILT_IN)
    add("--rounds", type=int, default=3)
    add("--seconds", type=float, default=33, help="of each chain in each round")
    add("--loaded-seconds", type=float, default=600, help="of each model under load")
    add("--core", type=int, default=max(os.sched_getaffinity(0)), help="under load")
    add("--no-realtime", dest="realtime", action="store_false", help="for all alike")
    options = parser.parse_args()
    needed = [
        options.scripts / name for name in ("bench_floor.py", "lsl_api.cfg") if options.scripts
    ]
    if options.part != "load" and not (needed and all(path.is_file() for path in needed)):
        parser.error("--scripts must name the folder with bench_floor.py and lsl_api.cfg")
    if options.rounds < 1 or options.seconds < 8:
        parser.error("give at least 1 round, of at least 8 seconds")
    try:
        isolated(["chrt", "--fifo", str(PRIORITY)] * options.realtime + ["echo", "{}"], 0)
    except (NoFiguresError, OSError) as error:
        parser.error(f"this needs root, unshare, ip and chrt ({error})")

    about, counts = host.describe(), host.cpu_counts()
    print(
        f"{about['board'] or about['processor']}, {about['cores']} cores, Python {about['python']}."
        f" All at {'real-time' if options.realtime else 'normal'} priority."
    )
    if options.part != "load":
        beside_peers(options)
    if options.part != "peers":
        under_load(options)
    noise = "\nOverall: load {load}, cores {busy_percent}% busy, {steal_percent}% stolen."
    print(noise.format_map(host.noise(counts)))


if __name__ == "__main__":
    main()
