"""Does a myopic table stay optimal with two bought modules? Search one policy, and run the other on a grid."""

import tempfile
from pathlib import Path

import mdpcheck

if __name__ == "__main__":
    model = mdpcheck.load(Path(__file__).with_name("models") / "two_modules.py")
    ranges = {"b": (1, 9), "h1": (0, 4), "h3": (1, 3)}
    smallest = mdpcheck.search(model, "myopic", ranges=ranges).counterexample
    print(smallest.instance, smallest.summary, mdpcheck.diff(smallest.instance).differences[0], sep="\n", end="\n\n")

    grid = {"lead_time": [2, 3], "b": [1, 10], "h1": [0], "h2": [1, 3], "h3": [1, 3]}
    lines = [((0.5, 0.5), (0.25, 0.75)), ((0.5, 0.25, 0.25), (0.125, 0.125, 0.75))]
    print("| Policy | Demand | Capacity | Outcomes | Largest gap |\n| --- | --- | --- | --- | ---: |")
    for policy in ("myopic", "synchronised"):
        for demand, capacity in lines:
            with tempfile.TemporaryDirectory() as folder:
                suite = mdpcheck.run_suite(model.replace(demand=demand, capacity=capacity), folder, policy, grid=grid)
            outcomes = ", ".join(f"{count} {outcome}" for outcome, count in suite.counts.items())
            gap = suite.to_frame().gap.max()
            print(f"| `{policy}` | {demand} | {capacity} | {outcomes} | {gap:.1f}% |", flush=True)
