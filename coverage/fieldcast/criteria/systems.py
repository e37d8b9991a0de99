"""The wanted and interfering systems, by name."""

from dataclasses import dataclass
from functools import cache

from fieldcast.criteria.data import Row, spellings, table
from fieldcast_base.errors import InputError, Problem, suggestion
from fieldcast_base.text import folded


@dataclass(frozen=True, eq=False)
class System:
    """A transmission system, such as DVB-T or LTE-BS: one row of tables/systems.csv."""

    name: str
    groups: frozenset[str]  # its own name, and the families that other tables may name instead
    widths_mhz: tuple[float, ...]  # the reference width comes first
    row: Row

    @property
    def can_be_wanted(self) -> bool:
        return bool(self.row["ratio_table"])

    @property
    def forms_sfn(self) -> bool:
        return self.row["forms_sfn"] == "yes"

    @property
    def is_analogue_tv(self) -> bool:
        return "analogue" in self.groups

    @property
    def is_digital(self) -> bool:
        return "digital" in self.groups

    def usual_width_mhz(self, beside_mhz: float) -> float:
        """Return the width to assume: a broadcast signal shares its neighbour's, if it can."""
        shares = self.can_be_wanted and beside_mhz in self.widths_mhz
        return beside_mhz if shares else self.widths_mhz[0]

    def is_in(self, names: str) -> bool:
        """Tell whether a table cell names this system. An empty cell names them all."""
        return not names or not self.groups.isdisjoint(names.split())


@cache
def all_systems() -> tuple[System, ...]:
    return tuple(
        System(
            row["name"],
            frozenset([row["name"], *row["groups"].split()]),
            tuple(map(float, dict.fromkeys(spellings(row["widths_mhz"]).values()))),
            row,
        )
        for row in table("systems")
    )


def _spelling(name: str) -> str:
    return folded(name).replace("/", "")


@cache
def _by_spelling() -> dict[str, System]:
    return {
        _spelling(name): system
        for system in all_systems()
        for name in (system.name, *system.row["aliases"].split())
    }


def find_system(name: str, key: str = "system") -> System:
    system = _by_spelling().get(_spelling(name))
    if system is None:
        names = {_spelling(known.name): known.name for known in all_systems()}
        hint = suggestion(_spelling(name), names)
        nearest = [proper for spelling, proper in names.items() if repr(spelling) in hint]
        reason = f"{key} is {name!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")
        raise InputError(Problem(reason, key=key, value=name, allowed=", ".join(names.values())))
    return system


def find_wanted_system(name: str, key: str) -> System:
    system = find_system(name, key)
    if not system.can_be_wanted:
        allowed = ", ".join(known.name for known in all_systems() if known.can_be_wanted)
        reason = f"{key} is {name!r}, which can only interfere"
        raise InputError(Problem(reason, key=key, value=name, allowed=allowed))
    return system


def canonical_system(name: str) -> str:
    """Return the proper name of a wanted or interfering system, however it is spelt."""
    return find_system(name).name
