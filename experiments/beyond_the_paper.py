"""What the myopic table loses as the order cost grows and as the order cap tightens."""

import mdpcheck

experiments = {
    "order_cost": (mdpcheck.load("case1"), (0, 0.25, 0.5, 1, 2, 4, 8, 16)),
    "order_cap": (mdpcheck.load("case1").replace(demand={"binomial": [6, 0.4]}, capacity=6), (6, 5, 4, 3)),
}
for key, (instance, values) in experiments.items():
    print(f"| `{key}` | Verdict | Optimal gain | Myopic loss | Optimal policy |\n| ---: | --- | ---: | ---: | --- |")
    for value in values:
        result = mdpcheck.verify(instance.replace(**{key: value}))
        gain, loss = result.optimal.gain, max(result.excess, 0) / result.optimal.gain
        print(f"| {value} | {result.verdict} | {gain:.4f} | {loss:.2%} | {result.optimal_policy.form} |")
    print()
