"""Verify the paper's 108 instances on the full MDP, prove them with no bounds, and time both."""

import tempfile
import time

import mdpcheck

print("| Suite | Outcomes | Most states | Largest gap to Eq. (7) | Seconds | Proved | For all costs | Seconds |")
print("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |")
for name in ("paper-discrete", "paper-continuous"):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        suite = mdpcheck.run_suite(name, folder)
        seconds = time.perf_counter() - start
    outcomes = ", ".join(f"{count} {outcome}" for outcome, count in suite.counts.items())
    states = max(result["states"] for result in suite.results)
    gap = max(abs(result["optimal"]["gain"] - result["myopic_gain"]) for result in suite.results)

    start = time.perf_counter()
    proofs = [mdpcheck.prove(mdpcheck.Instance(**result["instance"])) for result in suite.results]
    proving = time.perf_counter() - start
    proved, all_costs = sum(proof.proved for proof in proofs), sum(proof.all_costs for proof in proofs)
    print(
        f"| `{name}` | {outcomes} | {states:,} | {gap:.0e} | {seconds:.0f} | {proved} | {all_costs} | {proving:.1f} |"
    )
