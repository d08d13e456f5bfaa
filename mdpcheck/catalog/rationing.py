from typing import NamedTuple

import mdpcheck


class Store(NamedTuple):
    stock: int


class Control(NamedTuple):
    produce: bool
    serve_second: bool
    serve_third: bool


class Rationing(mdpcheck.Model):
    """A make-to-stock line with three classes of customers, the first the dearest to lose.

    After each event the line is switched on or off, and the second and third classes are each served or turned away.
    The first is served whenever there is stock. Demand is Poisson and production times are exponential. Ha (1997)
    proves that a base-stock level, with a rationing level for each class, is optimal.
    """

    production: float = 1
    holding: float = 1
    demand: tuple[float, float, float] = (0.4, 0.3, 0.3)
    lost_sale: tuple[float, float, float] = (100, 30, 10)
    most_stock: int = mdpcheck.bound(12)

    def initial(self) -> Store:
        return Store(0)

    def actions(self, s: Store) -> list[Control]:
        producing = [False, True] if s.stock < self.most_stock else [False]
        serving = [False, True] if s.stock > 0 else [False]
        return [Control(on, second, third) for on in producing for second in serving for third in serving]

    def cost_rate(self, s: Store, control: Control) -> float:
        return self.holding * s.stock

    def events(self, s: Store, control: Control) -> mdpcheck.Outcomes:
        if control.produce:
            yield self.production, Store(s.stock + 1), 0.0
        for kind, served in enumerate((s.stock > 0, control.serve_second, control.serve_third)):
            if served:
                yield self.demand[kind], Store(s.stock - 1), 0.0
            else:
                yield self.demand[kind], s, self.lost_sale[kind]

    @mdpcheck.policy(base=range(1, 13), second=range(5), third=range(8))
    def levels(self, s: Store, base: int, second: int, third: int) -> Control:
        """Produce up to base, and serve a class only above its level."""
        return Control(s.stock < base, s.stock > second, s.stock > third)
