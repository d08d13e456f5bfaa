"""Every reference value of the catalogue, with no bound set by hand. Each model's docstring names its source."""

import sys
import time

import mdpcheck

ZIPKIN = {
    4: [(4.04, 4.16), (4.40, 4.64), (4.60, 4.98), (4.73, 5.20)],
    9: [(5.44, 5.55), (6.09, 6.32), (6.53, 6.86), (6.84, 7.27)],
}
DUAL_SOURCING = {2: {5: 16.77, 10: 19.74, 20: 23.07}, 3: {5: 16.88, 10: 20.34, 20: 24.34}}
# The model, its parameters, the optimum, the best member of its family, and how far each may be off.
CASES = [
    *(
        ("lost-sales", {"penalty": penalty, "lead_time": lead_time}, *values, 0.0055)
        for penalty, row in ZIPKIN.items()
        for lead_time, values in enumerate(row, 1)
    ),
    ("lost-sales", {"lead_time": 5}, 7.05802, None, 1e-5),  # DynaPlex 1.14
    *(
        ("dual-sourcing", {"lead_time": lead_time, "expediting": cost}, gain, None, 0.01)
        for lead_time, row in DUAL_SOURCING.items()
        for cost, gain in row.items()
    ),
    *(("perishable", {"life": life}, gain, None, 0.005) for life, gain in {2: 2.22, 3: 2.40, 4: 2.47}.items()),
    *(("criss-cross", {"arrival": rate}, gain, None, 0.0005) for rate, gain in {0.3: 0.671, 0.6: 2.084}.items()),
    ("slow-server", {}, 3.45532624, 3.45532624, 1e-7),  # this and the next from separately written models
    ("rationing", {}, 7.52615096, 7.52615096, 1e-7),
]

print("| Model | Parameters | Optimum | Reference | Policy | Reference | Seconds |")
print("| --- | --- | ---: | ---: | ---: | ---: | ---: |")
missed = 0
for name, parameters, optimum, best_member, allowance in CASES:
    model, start = mdpcheck.load(name, **parameters), time.perf_counter()
    if best_member is None:
        best, policy = mdpcheck.solve(model), " | "
        gain, converged = best.gain, best.converged
    else:
        result = mdpcheck.verify(model)
        gain, converged, policy = result.optimal.gain, result.converged, f"{result.candidate.gain:.6f} | {best_member}"
        missed += abs(result.candidate.gain - best_member) > allowance
    missed += not converged or abs(gain - optimum) > allowance
    seconds = time.perf_counter() - start
    print(f"| {name} | {parameters} | {gain:.6f} | {optimum} | {policy} | {seconds:.1f} |", flush=True)
sys.exit(f"{missed} values were missed." if missed else 0)
