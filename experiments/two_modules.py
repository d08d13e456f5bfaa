"""Does a myopic table stay optimal with two bought modules? Search one policy, and run the other on a grid."""

import tempfile
from pathlib import Path

import mdpcheck

if __name__ == "__main__":
    model = mdpcheck.load(Path(__file__).with_name("models") / "two_modules.py")
    ranges = {"b": (1, 9), "h1": (0, 4), "h3": (1, 3)}
    smallest = mdpcheck.search(model, "myopic", ranges=ranges).counterexample
    print(smallest.instance, smallest.summary, mdpcheck.diff(smallest.instance).differences[0], sep="\n", end="\n\n")

    costs = {"b": [1, 10], "h1": [0], "h2": [1, 3], "h3": [1, 3]}
    lines = [((0.5, 0.5), (0.25, 0.75), [2, 3]), ((0.5, 0.25, 0.25), (0.0625, 0.0625, 0.875), [2])]
    print("| Policy | Demand | Capacity | Lead times | Outcomes | Largest gap |")
    print("| --- | --- | --- | --- | --- | ---: |")
    for policy in ("synchronised", "myopic"):
        for demand, capacity, lead_times in lines:
            line, grid = model.replace(demand=demand, capacity=capacity), {"lead_time": lead_times} | costs
            with tempfile.TemporaryDirectory() as folder:
                suite = mdpcheck.run_suite(line, folder, policy, grid=grid)
            outcomes = ", ".join(f"{count} {outcome}" for outcome, count in suite.counts.items())
            gap = suite.to_frame().gap.max()
            print(f"| `{policy}` | {demand} | {capacity} | {lead_times} | {outcomes} | {gap:.1f}% |", flush=True)
