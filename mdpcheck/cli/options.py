"""The arguments that several commands share."""

from typing import Annotated, Literal

from typer import Argument, Option

Source = Annotated[str, Argument(metavar="INSTANCE", help="A TOML file, or a name from mdpcheck examples.")]
Policy = Annotated[
    str, Option("--policy", metavar="P", help="myopic, fixed (the best fixed level), fixed:N or a CSV table.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Sweeps = Annotated[
    int | None, Option("--max-sweeps", min=1, metavar="N", help="Give up, as inconclusive, after so many sweeps.")
]
Memory = Annotated[
    float | None,
    Option("--max-memory", min=0.001, metavar="GB", help="Refuse a larger model. By default, 80% of the free memory."),
]
Rows = Annotated[int, Option("--rows", min=1, metavar="N", help="How many rows of differences to print.")]
Seed = Annotated[int, Option("--seed", min=0, metavar="N", help="The seed of the random numbers.")]
Mdp = Annotated[
    Literal["auto", "full", "reduced"],
    Option("--mdp", help="full holds every open order; reduced only their sum. auto takes full where it is practical."),
]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Also print the evidence.")]
