"""Time mdpcheck beside Storm, mdpsolver and pymdptoolbox, on the same model and bounds in the same run.

    pip install -e ".[bench]"
    python experiments/benchmark.py [RUNS]

Every measurement is a fresh process (see contenders.py), and each figure is the median of RUNS of them.
It takes about ten minutes and 6 GB. Peak memory is read from /proc, so it needs Linux.
"""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import mdpcheck

RUNS = int(sys.argv[1]) if sys.argv[1:] else 3
BENCH = mdpcheck.load("bench")
Figures = dict[str, float]


def measure(contender: str, file: Path, cold: bool = False) -> Figures:
    """`cold` gives each run an empty compiler cache."""
    runs = []
    for _ in range(RUNS):
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, str(Path(__file__).with_name("contenders.py")), contender, str(file)]
            environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cold else {})
            output = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
        runs.append(json.loads(output.splitlines()[-1]))
    return {key: median(run[key] for run in runs) for key in runs[0]}


def whole_command(file: Path) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-m", "mdpcheck", "verify", str(file)], capture_output=True, check=True)
    return time.perf_counter() - start


def written(folder: Path, name: str, instance: mdpcheck.Instance, *formats: str) -> Path:
    file = folder / f"{name}.toml"
    mdpcheck.save(instance, file)
    for suffix in formats:
        mdpcheck.export(instance, file.with_suffix(suffix))
    return file


def with_lead_time(periods: int, high: int, queue: int = 40) -> mdpcheck.Instance:
    return BENCH.replace(lead_time=periods, bounds={"queue": queue, "order": 6, "position": [0, high]})


def row(name: str, seconds: float, figures: Figures, reference: float) -> None:
    error = abs(figures["gain"] / reference - 1)
    print(f"| {name} | {seconds:.3g} | {figures['megabytes']:,.0f} | {figures['gain']:.9f} |", flush=True)
    if error > 1e-5:
        sys.exit(f"{name} is off by {error:.1g} of the gain, so its time means nothing.")


def same_model(file: Path, toolbox: bool) -> dict[str, Figures]:
    print("| Contender | Seconds | Peak MB | Gain |\n| --- | ---: | ---: | ---: |")
    cold, ours = measure("verify", file, cold=True), measure("verify", file)
    ours["whole"] = median(whole_command(file) for _ in range(RUNS))
    row("mdpcheck `verify`, first call ever (compiles)", cold["first"], cold, ours["gain"])
    row("mdpcheck `verify`, whole command", ours["whole"], ours, ours["gain"])
    row("mdpcheck `verify`, warm call", ours["seconds"], ours, ours["gain"])
    general, storm = measure("general", file.with_suffix(".npz")), measure("storm", file.with_suffix(".nm"))
    row("mdpcheck `solve` on the exported matrix, solve alone", general["seconds"], general, ours["gain"])
    row("Storm, build and solve", storm["build"] + storm["seconds"], storm, ours["gain"])
    row("Storm, solve alone", storm["seconds"], storm, ours["gain"])
    for name in ["mdpsolver"] + ["pymdptoolbox"] * toolbox:
        figures = measure(name, file.with_suffix(".npz"))
        row(f"{name}, solve alone", figures["seconds"], figures, ours["gain"])
    print(f"\nStates: {ours['states']:,.0f} in our box, {storm['states']:,.0f} of them reachable.")
    return {"ours": ours, "general": general, "storm": storm}


def main(folder: Path) -> None:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}, medians of {RUNS}.")
    print("\n## bench\n")
    ours, general, storm = same_model(written(folder, "bench", BENCH, ".nm", ".npz"), toolbox=False).values()
    total = storm["build"] + storm["seconds"]
    print(f"Storm's build and solve over our warm call: {total / ours['seconds']:.0f}")
    print(f"Storm's build and solve over our whole command: {total / ours['whole']:.1f}")
    print(f"Storm's solve over our general solver: {storm['seconds'] / general['seconds']:.1f}")
    print(f"Our general solver over our warm call: {general['seconds'] / ours['seconds']:.0f}")

    print("\n## bench with lead time 2\n")
    same_model(written(folder, "small", with_lead_time(2, 11), ".nm", ".npz"), toolbox=True)

    print("\n## Lead time\n\n| Lead time | States | Seconds | ns a state | Peak MB | Bytes a state | Sweeps |")
    print("| ---: " * 7 + "|")
    for periods, high in ((4, 17), (5, 21), (6, 25)):
        run = measure("verify", written(folder, "long", with_lead_time(periods, high)))
        pace, size = 1e9 * run["seconds"] / run["states"], run["allocated"] / run["states"]
        print(
            f"| {periods} | {run['states']:,.0f} | {run['seconds']:.3g} | {pace:.0f} | {run['megabytes']:,.0f} "
            f"| {size:.0f} | {run['sweeps']:.0f} |",
            flush=True,
        )

    print("\n## Load\n\n| Load | Sweeps, discrete | Queue bound | Sweeps, continuous | Queue bound |")
    print("| ---: " * 5 + "|")
    for load in (0.8, 0.9, 0.95, 0.98):
        discrete = mdpcheck.load("case2").replace(lead_time=3, demand={"binomial": [5, f"{load * 3.15 / 5:.6f}"]})
        results = [mdpcheck.verify(each) for each in (discrete, mdpcheck.load("table2").replace(arrival_rate=load))]
        print(f"| {load} |", *(f"{result.legs[0].sweeps} | {result.bounds.queue} |" for result in results))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
