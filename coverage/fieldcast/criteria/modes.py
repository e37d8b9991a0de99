"""The transmission and reception mode of a service, checked and completed by tables/modes.csv."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from fieldcast.criteria.data import (
    Keys,
    Row,
    changed,
    conditions,
    holds,
    number,
    rows_by_name,
    spellings,
    status_of,
)
from fieldcast.criteria.service import Service
from fieldcast.criteria.systems import System, find_wanted_system
from fieldcast.criteria.types import Sourced
from fieldcast_base.errors import Problem, raise_problems
from fieldcast_base.text import folded, shown

# What one key allows may depend on those before it. "mount" and "place" follow from the reception.
KEYS_IN_ORDER = (
    "rules", "bandwidth_mhz", "preset", "reception", "mount", "place", "channel_model",
    "modulation", "protection_level", "code_rate", "fft", "guard_interval", "pilot_pattern",
    "extended_carriers", "mpe_fec_rate", "segments", "constellation_ratio", "layer", "sound",
    "deviation_khz", "diversity", "building", "environment", "antenna", "edition", "tuner",
    "receiver_percentile", "lte_load_percent", "dab_blocks",
)  # fmt: skip


@dataclass(frozen=True)
class Mode:
    """A wanted system with a value for each of its settings, such as modulation and reception."""

    system: System
    keys: Keys
    values: dict[str, Sourced] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def bandwidth_mhz(self) -> float:
        return float(self.keys["bandwidth_mhz"])

    def having(self, settings: str) -> "Mode":
        return Mode(self.system, changed(self.keys, settings))

    def rows(self, table_name: str, label: str = "") -> Iterator[Row]:
        """Yield the rows of a table that apply to this mode, the preferred one first."""
        for row in rows_by_name(table_name).get(label, ()):
            if self.system.is_in(row["system"]) and holds(row["when"], self.keys):
                yield row

    def parameter(self, name: str) -> Sourced | None:
        """Return a value of tables/parameters.csv, or None if this system has no such thing."""
        for row in self.rows("parameters", name):
            is_number = row["value"][-1].isdigit() and " " not in row["value"]
            value = number(row["value"]) if is_number else row["value"]
            return Sourced(value, row["source"], status_of(row))
        return None

    def describe(self) -> str:
        coding = (self.keys.get(key) for key in ("modulation", "code_rate"))
        return " ".join([self.system.name, f"{self.bandwidth_mhz:g} MHz", *filter(None, coding)])


def key_rows(system: System, key: str) -> list[Row]:
    """Return the rows that say what a key allows for a system, in any mode."""
    rows = [row for row in rows_by_name("modes")[key] if system.is_in(row["system"])]
    if key == "bandwidth_mhz" and not rows:
        return [
            {
                "when": "",
                "allowed": system.row["widths_mhz"],
                "default": f"{system.widths_mhz[0]:g}",
                "source": f"reference mode, {system.row['source']}",
                "status": system.row["status"],
            }
        ]
    return rows


def _as_text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:g}" if isinstance(value, float) else str(value)


def as_typed(text: str) -> str:
    return {"yes": "true", "no": "false"}.get(text, text)


def _given(service: Service) -> dict[str, str]:
    given = {key: getattr(service, key, None) for key in KEYS_IN_ORDER}
    # A reference planning configuration is often thought of as a kind of reception.
    if service.preset is None and folded(service.reception or "").startswith("rpc"):
        given.update(preset=service.reception, reception=None)
    return {key: _as_text(value) for key, value in given.items() if value is not None}


def _not_allowed(key: str, text: str, row: Row, system: System, keys: Keys) -> Problem:
    allowed = ", ".join(map(as_typed, dict.fromkeys(spellings(row["allowed"]).values())))
    depends = [name for name in conditions(row["when"]) if name in Service.model_fields]
    depends = [name for name in depends if name != "rules"]
    if "mount" in row["when"]:
        depends.append("reception")
    where = "".join(f", {name} {keys[name]}" for name in depends)
    allowed += f" (for {system.name}{where})"
    return Problem(key=f"service.{key}", value=as_typed(text), allowed=allowed)


def no_such_setting(name: str, value: object, owner: str) -> Problem:
    key = f"service.{name}"
    reason = f"{key} is {shown(value)}, but {owner} has no such setting"
    return Problem(reason, key=key, value=value)


def resolve_mode(service: Service) -> Mode:
    """Check the service's choices, and take the reference mode for those left out."""
    system = find_wanted_system(service.system, "service.system")
    given = _given(service)
    keys: dict[str, str] = {}
    values = {"system": Sourced(system.name, "the study", "setting", "system")}
    problems, warnings = [], []
    for key in KEYS_IN_ORDER:
        rows = key_rows(system, key)
        row = next((row for row in rows if holds(row["when"], keys)), None)
        text = given.get(key)
        if row is None:
            if text is not None:
                where = f"{keys['reception']} reception" if rows else system.name
                problems.append(no_such_setting(key, text, where))
            continue
        choice = None if text is None else spellings(row["allowed"]).get(folded(text))
        if text is not None and choice is None and row["status"] == "unverified":
            # A restriction that could not be checked against its source must not stop a study.
            choice = spellings("|".join(other["allowed"] for other in rows)).get(folded(text))
            if choice is not None:
                warnings.append(f"{_not_allowed(key, text, row, system, keys)}; used all the same")
        if text is not None and choice is None:
            problems.append(_not_allowed(key, text, row, system, keys))
        keys[key] = choice or row["default"]
        value = float(keys[key]) if key == "bandwidth_mhz" else as_typed(keys[key])
        if choice is not None:
            values[key] = Sourced(value, "the study", "setting", key)
        elif key in Service.model_fields and value not in ("any", row["allowed"], "false"):
            values[key] = Sourced(value, row["source"], status_of(row), key)
    if problems:
        raise_problems(problems)
    # Naming a document but no mode asks for that document's own reference case.
    names_mode = not given.keys().isdisjoint({"modulation", "code_rate", "channel_model"})
    keys["reference_case"] = _as_text("preset" in given and not names_mode)
    return Mode(system, keys, values, tuple(warnings))
