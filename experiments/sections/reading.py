"""Reading a large DRN file, beside Storm's own reader."""

import contenders
from inputs import shape_file
from measuring import Bench, heading, row

TITLE = "Reading a DRN file"


def run(bench: Bench) -> None:
    heading("Model", "Transitions", "File, MB", "Storm, s", "mdpcheck, s", "Ratio")
    small = shape_file(bench.folder, "lost_sales", 4, 31)
    for name, shape in (("Lost sales, lead time 5", ("lost_sales", 5, 37)), ("Two queues in tandem", ("tandem", 700))):
        file = shape_file(bench.folder, *shape)
        ours, storm = bench.measure(contenders.read, file, small), bench.measure(contenders.storm_read, file)
        assert (ours["states"], ours["transitions"]) == (storm["states"], storm["transitions"])
        times = (storm["seconds"], ours["seconds"], f"{ours['seconds'] / storm['seconds']:.2g}")
        row(name, ours["transitions"], file.stat().st_size / 1e6, *times)
