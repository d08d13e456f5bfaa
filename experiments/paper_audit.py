"""The headline figures of the paper's Tables 4 and 5: printed, recomputed and reconstructed."""

import mdpcheck

found = mdpcheck.audit()
figures = [
    ("Table 4, mean saving, %", found.table4, -1, "mean_saving"),
    ("Table 4, saving at arrival rate 0.8, %", found.table4, 0, "mean_saving"),
    ("Table 4, saving at arrival rate 0.9, %", found.table4, 1, "mean_saving"),
    ("Table 5, mean cost of the fixed level", found.table5, -1, "fixed_cost"),
    ("Table 5, mean cost of the myopic table", found.table5, -1, "state_dependent_cost"),
    ("Table 5, mean saving, %", found.table5, -1, "mean_saving"),
]
print("| Figure | Printed | Recomputed | Reconstructed |\n| --- | ---: | ---: | ---: |")
for name, table, row, column in figures:
    versions = (table.printed, table.recomputed, table.reconstructed)
    print(f"| {name} |", *(f"{getattr(version[row], column):.2f} |" for version in versions))
print(f"\nTable 5 against the best fixed level: {found.table5.mean_saving_best_fixed:.2f}%")
print(f"Largest gap from reconstructed to printed: {found.table4.gaps.max():.4f} and {found.table5.gaps.max():.4f}")
