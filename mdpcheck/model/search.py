"""The breadth-first search of a model in Python. It can be paused, and a long one uses every core."""

from array import array
from collections.abc import Callable, Hashable
from contextlib import closing, suppress

import numpy as np

from mdpcheck.errors import TooLargeError
from mdpcheck.model.labels import Labels
from mdpcheck.model.policies import Follower
from mdpcheck.model.processes import NeedsOneProcess, Processes, can_fork
from mdpcheck.model.row_cache import RowSource, as_numpy
from mdpcheck.model.rows import Limits, Rows
from mdpcheck.progress import Progress

WORTH_FORKING = 40_000
"""Outcomes that a search has had to compute. They take a few times as long as starting processes."""
_WORTH_A_ROUND = 400  # waiting outcomes; fewer take no longer than a message to another process
_LONGEST_RUN = 50_000  # outcomes that one process is asked for at once


class Search:
    """It goes through all that the initial state can reach or, with a follower, all that one policy reaches."""

    def __init__(self, source: RowSource, follower: Follower | None, progress: Progress) -> None:
        self._source = source
        self._table = source.table
        self._follower = follower
        self._limits = Limits(source.interpreter.model, progress, compiled=False)
        self.initial: Hashable = source.interpreter.initial()
        self._found = [self._table.states[self.initial]]
        """The numbers that the table gives the states, in the order of the search."""
        self._seen = set(self._found)
        self._first = array("q", [0])
        self._rows = array("q")
        self._fork_after = source.computed + WORTH_FORKING
        self._done = 0
        self._outcomes = 0
        self._transitions = 0
        self._depth = 0
        self._layer_end = 1
        """The first state that is further from the initial one than those being expanded."""

    @property
    def is_finished(self) -> bool:
        return self._done == len(self._found)

    @property
    def outcomes_waiting(self) -> float:
        """An estimate of those that the waiting states will give."""
        return self._outcomes * (len(self._found) - self._done) / self._done

    @property
    def outcomes_in_sight(self) -> float:
        """Those given so far, and as many again for each state that waits."""
        return self._outcomes * len(self._found) / self._done

    def run(self, pause: Callable[[], bool]) -> None:
        """In this process, until the search is finished or is told to pause."""
        while self._done < len(self._found):
            self._file(self._source.rows_of(self._found[self._done], self._follower))
            is_time_to_ask = self._done < 32 or self._done % 32 == 0
            if is_time_to_ask and pause():
                return

    def finish(self, on_round: Callable[[], None]) -> None:
        """Run to the end, on several processes wherever that pays. `on_round` is called now and then."""
        cache = self._source.cache
        is_possible = can_fork(self._follower)

        def is_worth_forking() -> bool:
            on_round()
            if not is_possible or not cache.may_fork:
                return False
            return self._source.computed > self._fork_after and self.outcomes_waiting > 2 * _WORTH_A_ROUND

        self.run(is_worth_forking)
        while not self.is_finished:
            cache.may_fork = self._run_on_processes(on_round)
            self._fork_after = self._source.computed + WORTH_FORKING
            self.run(is_worth_forking)

    def _run_on_processes(self, on_round: Callable[[], None]) -> bool:
        """Return False, with the search as it was, if the model must run in this process."""
        before = vars(self) | {name: getattr(self, name)[:] for name in ("_found", "_first", "_rows")}
        with suppress(NeedsOneProcess), closing(Processes(self._source, self._follower)) as workers:
            workers.start()
            try:
                self._keep_busy(workers, on_round)
            except TooLargeError:
                workers.commit()
                raise
            workers.commit()
            return True
        vars(self).update(before)
        self._seen = set(self._found)
        return False

    def _keep_busy(self, workers: Processes, on_round: Callable[[], None]) -> None:
        """A process gets its next run of states before its last is filed, so that it works meanwhile."""
        asked = self._done
        answer: list[list[int]] = []
        while True:
            while workers.idle and asked < len(self._found) and self.outcomes_waiting > _WORTH_A_ROUND:
                share = (len(self._found) - self._done) // (len(workers.all) + 1)
                count = max(1, min(share, _LONGEST_RUN * self._done // self._outcomes))
                run = self._found[asked : asked + count]
                workers.ask(run)
                asked += len(run)
            if not answer and not workers.busy:
                return
            for rows in answer:
                self._file(rows)
            on_round()
            answer = workers.answer() if workers.busy else []

    def _file(self, rows: list[int]) -> None:
        """Take the rows of the next state."""
        table = self._table
        found = self._found
        seen = self._seen
        for row in rows:
            self._outcomes += table.outcomes[row]
            successors = table.indices[table.indptr[row] : table.indptr[row + 1]]
            if not successors:
                continue
            self._rows.append(row)
            self._transitions += len(successors)
            if seen.issuperset(successors):
                continue
            for successor in successors:
                if successor not in seen:
                    seen.add(successor)
                    found.append(successor)
        self._first.append(len(self._rows))
        self._done += 1
        if self._done == self._layer_end:
            self._layer_end = len(found)
            self._depth += 1
        if self._done % 32 == 0:
            self._limits.hold(self._done, len(found), self._transitions, self._depth, self._latest)

    def _latest(self) -> Hashable:
        return self._table.states.in_order[self._found[-1]]

    def rows(self) -> Rows:
        """The result, with states and actions numbered in the order in which this search met them."""
        table = self._table
        rows = np.array(self._rows)
        starts = as_numpy(table.indptr)[rows]
        lengths = as_numpy(table.indptr)[rows + 1] - starts
        indptr = np.concatenate([[0], np.cumsum(lengths)])
        entries = np.repeat(starts - indptr[:-1], lengths)
        entries += np.arange(len(entries))

        places = np.empty(len(table.states), dtype=np.int32)
        places[self._found] = np.arange(len(self._found))
        distinct, firsts, codes = np.unique(as_numpy(table.codes)[rows], return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return Rows(
            states=Labels.of([table.states.in_order[state] for state in self._found]),
            actions=Labels.of([table.actions.in_order[code] for code in distinct[order].tolist()]),
            first=np.array(self._first),
            codes=np.argsort(order).astype(np.int32)[codes],
            costs=as_numpy(table.costs)[rows],
            indptr=indptr,
            indices=places[as_numpy(table.indices)[entries]],
            data=as_numpy(table.data)[entries],
            outcomes=self._outcomes,
        )
