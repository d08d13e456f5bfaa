"""Noticing that a model does more than return values. Its rows then belong in one process, or to one set of bounds."""

import logging
import os
import random
import sys
import warnings
from tempfile import TemporaryFile
from typing import Any, NoReturn

import numpy as np

from mdpcheck.model.base import Model
from mdpcheck.model.interpreter import Interpreter
from mdpcheck.model.snapshot import snapshot_of

_HARMLESS_EVENTS = ("builtins.id", "object.", "sys._getframe", "array.", "pickle.", "exec", "compile", "code.")
"""Of Python's audit events. The others open files, start processes, import modules and so on."""
_MOST_BYTES = 2**17
"""A larger snapshot would take longer than most builds."""


def stores_its_bounds(model: Model, other: Model) -> bool:
    """Whether a first step of a model leaves other values in the user's globals than one of its copy on other bounds.

    A row may then depend on a bound that its method never reads. Values that change in every step tell nothing.
    """

    def memory_after_a_step(copy: Model) -> str:
        interpreter = Interpreter(copy)
        state = interpreter.initial()
        interpreter.pair(state, interpreter.unchecked_actions(state)[0])
        return snapshot_of(type(copy), _MOST_BYTES).digest

    try:
        own = memory_after_a_step(model)
        others = memory_after_a_step(other)
        return own != others and others == memory_after_a_step(other)
    except Exception:  # the build will report a fault, and the user's values may be too large or not pickle
        return False


def _quit(*arguments: Any, **keywords: Any) -> NoReturn:
    os._exit(1)


class SideEffects:
    """From its making on, an effect outside the process ends the process before it happens. The others are noted."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._is_armed = False
        self._output = TemporaryFile()  # noqa: SIM115
        for descriptor in (1, 2):
            os.dup2(self._output.fileno(), descriptor)
        sys.stdout = sys.stderr = open(self._output.fileno(), "w", closefd=False)  # noqa: SIM115
        logging.Logger.handle = _quit  # type: ignore[method-assign]
        warnings.showwarning = _quit
        vars(warnings)["_showwarnmsg"] = _quit
        self._before = self._memory()
        sys.addaudithook(self._audit)
        self._is_armed = True

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if self._is_armed and not event.startswith(_HARMLESS_EVENTS):
            _quit()

    def _memory(self) -> tuple[object, ...]:
        """All that the model's code can reach and change."""
        snapshot = snapshot_of(type(self._model))
        if not snapshot.is_whole:  # it can reach an open file, or the like
            _quit()
        return snapshot.digest, repr(self._model), random.getstate(), repr(np.random.get_state())

    def have_occurred(self) -> bool:
        """Whether anything was printed, or any value changed. It ends the watch."""
        self._is_armed = False
        sys.stdout.flush()
        return os.fstat(self._output.fileno()).st_size > 0 or self._memory() != self._before
