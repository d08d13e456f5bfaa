from typing import NamedTuple

import mdpcheck


class Jobs(NamedTuple):
    first: int  # at station 1, and bound for station 2
    second: int  # at station 2
    third: int  # at station 1, and then done


class CrissCross(mdpcheck.Model):
    """Two stations and three classes of jobs, with Poisson arrivals and exponential service.

    After each event station 1 chooses between the first class (action 1), which goes on to station 2, and the third
    (action 0), which leaves. It may interrupt a job, and never idles while there is one. The cost is the number of
    jobs. The instances are those of Dai and Gluzman, from mark-gluzman/MulticlassQueuingNetworkPolicyOptimization.
    """

    arrival: float = 0.3
    station_1: float = 2
    station_2: float = 1.5
    longest: int = mdpcheck.bound(8)

    def initial(self) -> Jobs:
        return Jobs(0, 0, 0)

    def actions(self, s: Jobs) -> range:
        if s.first == 0:
            return range(1)
        return range(0 if s.third > 0 else 1, 2)

    def cost_rate(self, s: Jobs, serve_first: int) -> float:
        return s.first + s.second + s.third

    def events(self, s: Jobs, serve_first: int) -> mdpcheck.Outcomes:
        if sum(s) < self.longest:  # the bound is on all jobs together
            yield self.arrival, s._replace(first=s.first + 1), 0
            yield self.arrival, s._replace(third=s.third + 1), 0
        if serve_first:
            yield self.station_1, Jobs(s.first - 1, s.second + 1, s.third), 0
        elif s.third > 0:
            yield self.station_1, s._replace(third=s.third - 1), 0
        if s.second > 0:
            yield self.station_2, s._replace(second=s.second - 1), 0

    @mdpcheck.policy(level=range(7))
    def safety_stock(self, s: Jobs, level: int) -> int:
        """Give the third class priority, unless station 2 has fewer than level jobs."""
        return 1 if s.first > 0 and (s.third == 0 or s.second < level) else 0
