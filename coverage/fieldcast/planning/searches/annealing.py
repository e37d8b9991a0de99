"""Simulated annealing of a channel plan: ITU DTTB Handbook (2002), Part 2, section 7.2.

The Handbook names the method and gives no schedule; the one here is our own. A plan is an array
with one option for each SFN.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fieldcast.planning.searches.clock import SearchClock
from fieldcast_base.vector_math import Doubles, Floats, Integers

_RESTARTS = 6
_SWEEPS = 150
_LEAST_MOVES, _MOVES_PER_OPTION = 1500, 3
_COOLING = 1000  # the first temperature over the last

Loss = Callable[[Integers], float]


class Conflicts(NamedTuple):
    """A quick estimate of losses, in which each interferer takes places on its own."""

    bits: np.ndarray  # by option and interfering option: one for each of a few places, set if lost
    worth: Doubles  # by option: what each of its places stands for

    def mutual(self) -> Floats:
        """Return what each pair of options takes from each other."""
        counts = np.bitwise_count(self.bits).sum(axis=2, dtype=np.float32)
        losses = counts * self.worth[:, None].astype(np.float32)
        return losses + losses.T

    def costs(self, options: Integers, others: Integers, among_others: np.ndarray) -> Doubles:
        """Return the loss that each option would suffer and add, beside these others."""
        lost = np.bitwise_or.reduce(among_others, axis=1)
        added = self.bits[others, options[0] : options[-1] + 1] & ~lost[:, None]
        own = np.bitwise_or.reduce(self.bits[options[0] : options[-1] + 1, others], axis=1)
        caused = self.worth[others] @ np.bitwise_count(added).sum(axis=2)
        return caused + self.worth[options] * np.bitwise_count(own).sum(axis=1)


def greedy(choices: Sequence[Integers], conflicts: Conflicts) -> Integers:
    """Place the SFNs with most conflict first, each on its cheapest channel given those placed."""
    mutual = conflicts.mutual()
    order = sorted(
        range(len(choices)), key=lambda n: (choices[n].size > 1, -mutual[choices[n]].mean())
    )
    plan, costs = np.zeros(len(choices), int), np.zeros(len(mutual))
    for number in order:
        plan[number] = choices[number][costs[choices[number]].argmin()]
        costs += mutual[plan[number]]
    return plan


def anneal(
    choices: Sequence[Integers],
    conflicts: Conflicts,
    loss: Loss,
    starts: Sequence[Integers],
    clock: SearchClock,
) -> Integers:
    """Anneal on the estimate, which is quick, and then on the true loss.

    The answer is never worse than a start. Of equal plans, it leans to the first start.
    """
    free = [number for number, options in enumerate(choices) if options.size > 1]
    if not free:
        return starts[0]
    mutual, found = conflicts.mutual(), list(starts)
    for restart in range(_RESTARTS):
        clock.progress("Annealing", restart / _RESTARTS / 2)
        if not clock.is_spent(0.5):
            found.append(_anneal_estimate(choices, free, conflicts, starts[0], clock))
    plan = _anneal_in_full(choices, free, mutual, loss, min(found, key=loss), clock)
    return _descend(choices, free, loss, plan, starts[0], clock)


def _anneal_estimate(
    choices: Sequence[Integers],
    free: list[int],
    conflicts: Conflicts,
    start: Integers,
    clock: SearchClock,
) -> Integers:
    plan, rng = start.copy(), clock.rng
    rest = {number: np.delete(np.arange(plan.size), number) for number in free}
    among = conflicts.bits[np.ix_(plan, plan)]

    def costs(number: int) -> Doubles:
        among[:, number] = 0
        found = conflicts.costs(choices[number], plan[rest[number]], among[rest[number]])
        among[:, number] = conflicts.bits[plan, plan[number]]
        return found

    hottest = max(float(np.mean([costs(n).std() for n in free])), conflicts.worth.max())
    for temperature in np.geomspace(hottest, hottest / _COOLING, _SWEEPS):
        if clock.is_spent(0.5):
            break
        for number in free:
            # With Gumbel noise, the cheapest is a draw from the Boltzmann distribution.
            noise = temperature * rng.gumbel(size=choices[number].size)
            plan[number] = new = choices[number][np.argmin(costs(number) - noise)]
            among[number], among[:, number] = conflicts.bits[new, plan], conflicts.bits[plan, new]
    return plan


def _anneal_in_full(
    choices: Sequence[Integers],
    free: list[int],
    mutual: Floats,
    loss: Loss,
    plan: Integers,
    clock: SearchClock,
) -> Integers:
    rng, best = clock.rng, plan
    least = current = loss(plan)
    moves = max(_LEAST_MOVES, _MOVES_PER_OPTION * sum(choices[n].size for n in free))
    # A small plan can start hot; a large one would lose what the first annealing gave it.
    hottest = least * min(1, 10 / len(free) ** 2)
    for move in range(moves):
        if least == 0 or clock.is_spent(0.85):
            break
        clock.progress("Annealing", 0.5 + move / moves / 2)
        trial, (number, partner) = plan.copy(), rng.choice(free, 2)
        options = choices[number]
        if number != partner and choices[partner].size == options.size and rng.random() < 0.3:
            shift = choices[partner][0] - options[0]  # exchange their channels
            trial[number], trial[partner] = plan[partner] - shift, plan[number] + shift
        else:
            options = options[options != plan[number]]
            ranked = options[np.argsort(mutual[np.ix_(options, plan)].sum(axis=1), kind="stable")]
            trial[number] = ranked[int(options.size * rng.random() ** 2)]  # likely ones more often
        value, temperature = loss(trial), hottest / _COOLING ** (move / moves)
        if value <= current or rng.random() < math.exp((current - value) / temperature):
            plan, current = trial, value
            if current < least:
                best, least = plan, current
    return best


def _descend(
    choices: Sequence[Integers],
    free: list[int],
    loss: Loss,
    plan: Integers,
    preferred: Integers,
    clock: SearchClock,
) -> Integers:
    """Take single moves that gain, or that go back to the preferred channel at no cost."""
    least, improved = loss(plan), True
    while improved:
        improved = False
        for number in free:
            for option in choices[number] if least else [preferred[number]]:
                if option == plan[number]:
                    continue
                if clock.is_spent():
                    return plan
                trial = plan.copy()
                trial[number] = option
                value = loss(trial)
                if value < least or (value == least and option == preferred[number]):
                    plan, least, improved = trial, value, True
    return plan
