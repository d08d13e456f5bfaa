"""Verify the paper's 108 instances on the full MDP, and time the two suites."""

import tempfile
import time

import mdpcheck

print("| Suite | Outcomes | Most states | Largest gap to Eq. (7) | Seconds |\n| --- | --- | ---: | ---: | ---: |")
for name in ("paper-discrete", "paper-continuous"):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        suite = mdpcheck.run_suite(name, folder)
        seconds = time.perf_counter() - start
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in suite.counts.items())
    states = max(result["states"] for result in suite.results)
    gap = max(abs(result["optimal"]["gain"] - result["myopic_gain"]) for result in suite.results)
    print(f"| `{name}` | {outcomes} | {states:,} | {gap:.0e} | {seconds:.0f} |")
