"""The lattice of Markov-functional dynamics, and the rule for a trade's dates that are not the model's."""

import datetime
from bisect import bisect_left, bisect_right
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qlx.core.contracts.contract import Contract
from qlx.core.contracts.expressions import Claim, Expression, Market, Monomial
from qlx.core.dynamics.markov_functional.layers import calibrated, inserted
from qlx.core.dynamics.markov_functional.steps import Resolution
from qlx.core.dynamics.markov_functional.system import MarkovSystem
from qlx.core.errors import InputError, UnsupportedError
from qlx.core.methods.rollback.induction import Lattice
from qlx.core.methods.rollback.method import Rollback, build_lattice
from qlx.core.methods.rollback.schedule import Owner, Schedule, Stop, build_schedule
from qlx.core.numerics import kinks
from qlx.core.numerics.arrays import Array

SLACK = 7.5 / 365  # how far from one of the model's dates a trade's date may be and still count as near it


class Place(NamedTuple):
    """A time of the lattice, and the first of the model's dates whose claims are known on its nodes."""

    time: float
    date: int


def place_of(system: MarkovSystem, time: float) -> Place:
    """From a fixing until just after its period starts, the drivers stand still. Any other time has its own nodes."""
    fixed = bisect_right(system.fixings, time) - 1
    if fixed >= 0 and time <= system.dates[fixed] + SLACK:
        return Place(system.fixings[fixed], fixed)
    if time > system.fixings[-1]:
        raise _past_the_end(system, time)
    return Place(time, fixed + 1)


def portfolio(system: MarkovSystem, claim: Claim) -> list[tuple[int, float]]:
    """A claim as a portfolio of those on the two ends of its period, which is a martingale as they are."""
    dates = system.dates
    if claim.maturity > dates[-1] + SLACK:
        raise _past_the_end(system, claim.maturity)
    date = bisect_right(dates, claim.maturity + SLACK) - 1
    if date < len(dates) - 1 and claim.maturity >= system.fixings[date + 1]:
        date += 1
    if date < place_of(system, claim.time).date:
        raise UnsupportedError(
            f"on {_iso(system, claim.time)} the trade needs the value of {claim.unit} paid on "
            f"{_iso(system, claim.maturity)}, within a period of the Markov-functional model that is already fixed; "
            "give the model a schedule with a period that starts then"
        )
    if date == len(dates) - 1 or claim.maturity == dates[date]:
        return [(date, 1.0)]
    share = (claim.maturity - dates[date]) / (dates[date + 1] - dates[date])
    return [(date, 1 - share), (date + 1, share)]


def _past_the_end(system: MarkovSystem, time: float) -> UnsupportedError:
    return UnsupportedError(
        f"the trade needs {_iso(system, time)}, but the Markov-functional model ends on "
        f"{_iso(system, system.dates[-1])}; extend the model's schedule"
    )


def _iso(system: MarkovSystem, time: float) -> str:
    return str(datetime.date(1899, 12, 30) + datetime.timedelta(system.today + round(time * 365)))


def _places(schedule: Schedule, system: MarkovSystem, *, all_foreign: bool) -> list[Place]:
    """Each stop's place. The drivers stand still after a fixing only for as long as the trade needs that period.

    A foreign rate is calibrated on the model's fixing, so it is observed there even if its index fixes a little sooner.
    """
    places: list[Place] = []
    needed, early = len(system.dates) - 1, {time: date for date, time in enumerate(system.foreign_fixings)}
    for stop in reversed(schedule.stops):
        place = place_of(system, stop.time)
        if place.time < stop.time and place.date != needed:
            claims = (claim for amount in stop.samples.values() for claim in amount.claims())
            if any(portfolio(system, claim)[0][0] == place.date for claim in claims):
                needed = place.date
            else:
                place = Place(stop.time, place.date + 1)
        if system.foreign and place.time < system.fixings[place.date] and early.get(stop.time) == place.date:
            fixing = Place(system.fixings[place.date], place.date)
            units = {claim.unit for amount in stop.samples.values() for claim in amount.claims()}
            alone = all_foreign or (stop.right is None and units == {system.foreign.currency})
            place = fixing if alone and (not places or fixing <= places[-1]) else place
        places.append(place)
    return places[::-1]


def _lay_out(contract: Contract, system: MarkovSystem) -> tuple[Schedule, list[Place]]:
    """The contract's stops on the model's times. A lone claim is sampled where it is known, and rolled back."""
    plain = build_schedule(contract, closed_form=False)
    samples: dict[Place, dict[Owner, list[tuple[Monomial, float]]]] = defaultdict(lambda: defaultdict(list))
    rights: dict[Place, list[int]] = defaultdict(list)
    all_foreign = system.domestic.currency not in contract.units
    for stop, place in zip(plain.stops, _places(plain, system, all_foreign=all_foreign), strict=True):
        if stop.right is not None:
            rights[place].append(stop.right)
        for owner, amount in stop.samples.items():
            for monomial, coefficient in amount.terms:
                if monomial.calls or len(monomial.claims) != 1:
                    samples[place][owner].append((monomial, coefficient))
                    continue
                claim = monomial.claims[0][0]
                for date, share in portfolio(system, claim):
                    known = Claim(claim.unit, system.fixings[date], system.dates[date])
                    term = monomial._replace(claims=((known, 1),)), coefficient * share
                    samples[Place(known.time, date)][owner].append(term)
    end = max((*samples, *rights), default=Place(-1.0, 0)).time
    fixings = (Place(time, date) for date, time in enumerate(system.fixings) if time <= end)
    stops: list[Stop] = []
    places: list[Place] = []
    for place in sorted({*samples, *rights, *fixings}):
        amounts = {owner: Expression(terms) for owner, terms in samples[place].items()}
        for right in rights[place][:-1]:
            own = {owner: amounts.pop(owner) for owner in list(amounts) if owner.right == right}
            stops.append(Stop(place.time, own, right))
        stops.append(Stop(place.time, amounts, rights[place][-1] if rights[place] else None))
        places += [place] * (len(stops) - len(places))
    return replace(plain, stops=tuple(stops)), places


class MarkovLattice:
    """A `Lattice` on the model's calibrated layers, with layers of its own for times between two fixings."""

    def __init__(self, system: MarkovSystem, places: list[Place], accuracy: float) -> None:
        self._system, self._places = system, places
        model = calibrated(system, accuracy)
        resolution = Resolution.of(len(system.correlations), accuracy)
        fixed = {layer.time: layer for layer in model}
        self.layers = [model[0]]
        for time in sorted({*(place.time for place in places), *system.fixings} - {0.0}):
            last, fixing = self.layers[-1], model[bisect_left(system.fixings, time) + 1]
            unchanged = time == fixing.time and last is fixed.get(last.time)
            self.layers.append(fixing if unchanged else inserted(system, last, time, fixing, resolution))
        positions = {layer.time: position for position, layer in enumerate(self.layers)}
        self._positions = [positions[place.time] for place in places]
        self._fixings = [positions[time] for time in system.fixings]
        self._bonds: dict[tuple[str, int], tuple[int, Array]] = {}

    def _back(self, position: int, values: Array) -> Array:
        step = self.layers[position].step
        assert step
        return step.expect(values) * self.layers[position - 1].discount

    def _bond(self, position: int, unit: str, date: int) -> Array:
        """The claim on one of the model's dates. The induction runs backwards, so it goes on from its last use."""
        reached, values = self._bonds.get((unit, date), (-1, np.empty(0)))
        if reached < position:
            reached = self._fixings[date]
            layer = self.layers[reached]
            values = layer.bond if unit == self._system.domestic.currency else layer.asset
        for later in range(reached, position, -1):
            values = self._back(later, values)
        self._bonds[unit, date] = position, values
        return values

    def bond(self, stop: int, unit: str, date: int) -> Array:
        return self._bond(self._positions[stop], unit, date)

    def shape(self, stop: int) -> tuple[int, ...]:
        return self.layers[self._positions[stop]].grid.shape

    def observe(self, stop: int, claim: Claim) -> Any:
        return sum(share * self.bond(stop, claim.unit, date) for date, share in portfolio(self._system, claim))

    def closed_form(self, stop: int, right: int) -> Any:
        return 0.0

    def closed_form_today(self, right: int) -> float:
        return 0.0

    def indicator(self, level: Array) -> Array:
        return kinks.indicator(level)

    def crowded(self, stop: int) -> bool:
        times = [place.time for place in self._places[max(stop - 1, 0) : stop + 2]]
        return len(times) == 3 and max(times[1] - times[0], times[2] - times[1]) < SLACK

    def expect(self, stop: int, values: Array) -> Array:
        position = self._positions[stop]
        if position == self._positions[stop - 1]:
            return values
        return self._back(position, np.broadcast_to(values, self.shape(stop)))

    def integrate(self, stop: int, values: Array) -> float:
        return float((self.layers[self._positions[stop]].prices * values).sum())

    def advance(self, stop: int, probabilities: Array | None) -> Array:
        """Under the measure of the account that rolls over on the model's dates."""
        position = self._positions[stop]
        layer = self.layers[position]
        if probabilities is None:
            probabilities = self.layers[0].prices
        elif position == self._positions[stop - 1]:
            return probabilities
        if layer.step is None:
            return probabilities
        bond = self._bond(position, self._system.domestic.currency, self._places[stop].date)
        return bond * layer.step.spread(probabilities / layer.step.expect(bond))


@build_lattice.register
def _markov_functional(
    dynamics: MarkovSystem, contract: Contract, market: Market, method: Rollback
) -> tuple[Schedule, Lattice]:
    if method.hagan:
        raise UnsupportedError("Hagan's scheme is for the LGM; leave `scheme` out for a Markov-functional model")
    if unknown := set(contract.units) - {dynamics.domestic.currency, dynamics.asset and dynamics.asset.unit}:
        raise InputError(f"the trade needs {min(unknown)}, which the Markov-functional model does not have")
    system = dynamics.single_currency if set(contract.units) <= {dynamics.domestic.currency} else dynamics
    key = system.today, system.fixings, system.dates, system.foreign_fixings
    schedule, places = contract.prepared((MarkovLattice, key), None, lambda: _lay_out(contract, system))
    return schedule, MarkovLattice(system, places, method.accuracy)
