"""How the full MDP's gain nears Eq. (7) as the queue bound grows, and how little the slots matter."""

import mdpcheck

busy = mdpcheck.load("busy")
limit = mdpcheck.table(busy).gain
print("| Queue bound | Probability there | Relative error of the gain | Verdict |\n| ---: | ---: | ---: | --- |")
for queue in (10, 20, 40, 80, 160, None):
    result = mdpcheck.verify(busy.replace(bounds={"queue": queue}))
    chance, error = result.legs[0].bound_probabilities["queue"], abs(result.optimal.gain / limit - 1)
    print(f"| {queue or f'{result.bounds.queue} (automatic)'} | {chance:.0e} | {error:.0e} | {result.verdict} |")

print("\n| Slots | States | Relative error of the gain | Gain with an order cost |\n| ---: | ---: | ---: | ---: |")
free, dear = mdpcheck.load("table2"), mdpcheck.load("order-cost-continuous")
limit = mdpcheck.table(free).gain
for slots in (1, 2, 3, 4):
    plain, charged = (
        next(solved for solved in mdpcheck.verify(each.replace(bounds={"slots": slots})).legs if solved.bounds.slots)
        for each in (free, dear)
    )
    print(f"| {slots} | {plain.states:,} | {abs(plain.optimal.gain / limit - 1):.0e} | {charged.optimal.gain:.4f} |")
print(f"\nWith the order cost, event by event: {mdpcheck.verify(dear).optimal.gain:.4f}")
