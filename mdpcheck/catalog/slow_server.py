from typing import NamedTuple

import mdpcheck


class Pool(NamedTuple):
    queue: int  # jobs that wait, with the one at the fast server
    slow_busy: int


class SlowServer(mdpcheck.Model):
    """Poisson arrivals, one queue, and two exponential servers of unequal speed.

    After each event a job may be sent to the slow server, where it stays until it is done. The fast server works
    whenever there is a job. The cost is the number of jobs. Lin and Kumar prove a threshold on the queue optimal.
    """

    arrival: float = 0.9
    fast: float = 1
    slow: float = 0.2
    longest: int = mdpcheck.bound(20)

    def initial(self) -> Pool:
        return Pool(0, 0)

    def actions(self, s: Pool) -> list[int]:
        return [0, 1] if s.queue > 0 and not s.slow_busy else [0]

    def cost_rate(self, s: Pool, send: int) -> float:
        return s.queue + s.slow_busy

    def events(self, s: Pool, send: int) -> mdpcheck.Outcomes:
        now = Pool(s.queue - send, s.slow_busy + send)
        yield self.arrival, now._replace(queue=min(now.queue + 1, self.longest)), 0
        if now.queue > 0:
            yield self.fast, now._replace(queue=now.queue - 1), 0
        if now.slow_busy:
            yield self.slow, now._replace(slow_busy=0), 0

    @mdpcheck.policy(level=range(1, 21))
    def threshold(self, s: Pool, level: int) -> int:
        return 1 if s.queue >= level and not s.slow_busy else 0

    @mdpcheck.claim
    def more_jobs_cost_more(self, s: Pool, optimum: mdpcheck.OptimumView) -> float:
        """One more job in the queue never lowers the cost."""
        return optimum.value(s._replace(queue=s.queue + 1)) - optimum.value(s)
