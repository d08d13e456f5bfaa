"""A script that has Storm build a model and write it as DRN: SOURCE TARGET CONSTANTS float|exact BYTES.

It runs in a process of its own, because Storm prints to standard output, does not hear Ctrl-C, and may use up
the memory. It imports nothing of mdpcheck. Its last line on standard error is the reason for a failure.
"""

import sys
from contextlib import suppress
from typing import Any

NO_STORMPY = 4
_OUTSIDE = "out_of_bounds"


def _build(stormpy: Any, source: str, constants: str, exact: bool) -> Any:
    if source.lower().endswith(".umb"):
        if constants:
            raise ValueError("a .umb file has no constants left to set.")
        return stormpy.build_model_from_umb(source)
    if source.lower().endswith(".jani"):
        description = stormpy.parse_jani_model(source)[0]
    else:
        description = stormpy.parse_prism_program(source, prism_compatibility=True)
    if constants:
        description = stormpy.instantiate_constants(description, constants)[0]
    if undefined := [constant.name for constant in description.constants if not constant.defined]:
        example = ",".join(f"{name}=..." for name in undefined)
        raise ValueError(f"some constants have no value. Give them with --constants {example}")
    options = stormpy.BuilderOptions()
    options.set_build_all_reward_models()
    options.set_build_all_labels()
    options.set_build_state_valuations()
    options.set_build_choice_labels()
    # Otherwise a variable that leaves its range wraps round. Storm's own checks would also refuse 13 times 1/13.
    options.set_add_out_of_bounds_state()
    model = stormpy.build_model[stormpy.Rational if exact else float](description, options=options)
    if model.labeling.contains_label(_OUTSIDE) and len(list(model.labeling.get_states(_OUTSIDE))):
        raise ValueError("an update takes a variable out of its range. Widen the range, or guard the command.")
    return model


def _hold_memory(more: int) -> None:
    with suppress(ImportError, AttributeError, OSError, ValueError):
        import psutil

        process = psutil.Process()
        cap = process.memory_info().vms + more
        process.rlimit(psutil.RLIMIT_AS, (cap, process.rlimit(psutil.RLIMIT_AS)[1]))


def main(source: str, target: str, constants: str, numbers: str, memory: str) -> int:
    try:
        import stormpy
    except ImportError:
        return NO_STORMPY
    if not hasattr(stormpy, "instantiate_constants"):  # a version before 2
        return NO_STORMPY
    _hold_memory(int(memory))
    try:
        options = stormpy.io.DirectEncodingExporterOptions()
        options.output_precision = 17
        stormpy.io.export_to_drn(_build(stormpy, source, constants, numbers == "exact"), target, options=options)
    except MemoryError:
        print("it ran out of memory. Use a smaller model.", file=sys.stderr)
        return 2
    except Exception as error:
        print(" ".join(str(error).split()), file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
