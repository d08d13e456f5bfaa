"""Instances of a factory's size, and one whose MDPs mix slowly, against `verify bench`."""

from inputs import MODELS
from measuring import Bench, heading, row

TITLE = "Larger instances"


def run(bench: Bench) -> None:
    unit, proof = bench.command("verify", "bench"), bench.folder / "proof.json.gz"
    heading("Instance", "`prove`", "`check`", "`verify --mdp reduced`", "`verify`")
    for plant in sorted(MODELS.with_name("plants").glob("*.toml")):
        commands = (("prove", plant, "-o", proof), ("check", proof), ("verify", plant, "--mdp", "reduced"))
        row(f"`{plant.stem}`", *(bench.command(*each) / unit for each in (*commands, ("verify", plant))))
    row("`cost-and-cap`", "", "", "", bench.command("verify", MODELS / "cost-and-cap.toml", code=1) / unit)
    print(f"\nThe unit is the whole command `verify bench`, which took {unit:.2g} s.")
