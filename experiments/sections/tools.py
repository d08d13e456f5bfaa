"""The assembly system, solved by mdpcheck, Storm, mdpsolver and pymdptoolbox with the same bounds."""

from pathlib import Path

import contenders
from inputs import instance_file, with_lead_time
from measuring import Bench, Figures, agree, heading, row

import mdpcheck

TITLE = "The assembly system beside other tools"


def run(bench: Bench) -> None:
    _table(bench, instance_file(bench.folder, "bench", mdpcheck.load("bench"), ".nm", ".npz"), toolbox=False)
    print()
    _table(bench, instance_file(bench.folder, "small", with_lead_time(2, 11), ".nm", ".npz"), toolbox=True)


def _table(bench: Bench, file: Path, toolbox: bool) -> None:
    cold, ours = bench.measure(contenders.verify, file, cold=True), bench.measure(contenders.verify, file)

    def show(name: str, seconds: float, figures: Figures) -> None:
        row(name, seconds, figures["megabytes"], f"{figures['gain']:.9f}")
        agree(name, figures["gain"], ours["gain"])

    heading("Contender", "Seconds", "Peak MB", "Gain")
    whole = bench.command("verify", file)
    show("mdpcheck `verify`, first call ever (compiles)", cold["first"], cold)
    show("mdpcheck `verify`, whole command", whole, ours)
    show("mdpcheck `verify`, warm call", ours["seconds"], ours)
    general = bench.measure(contenders.general, file.with_suffix(".npz"), "cost", "minimize")
    show("mdpcheck `solve` on the exported matrix, solve alone", general["seconds"], general)
    storm = bench.measure(contenders.storm, file.with_suffix(".nm"), "cost", "minimize")
    total = storm["build"] + storm["seconds"]
    show("Storm, build and solve", total, storm)
    show("Storm, solve alone", storm["seconds"], storm)
    for other in [contenders.mdpsolver, contenders.pymdptoolbox] if toolbox else [contenders.mdpsolver]:
        figures = bench.measure(other, file.with_suffix(".npz"))
        show(f"{other.__name__}, solve alone", figures["seconds"], figures)
    print(
        f"\nOf the {ours['states']:,.0f} states within the bounds, {storm['states']:,.0f} are reachable. Storm's build "
        f"and solve take {total / ours['seconds']:.3g} times as long as a\nwarm `verify`, and {total / whole:.3g} "
        "times as long as the whole command."
    )
