"""Completes transmitters from the service, and checks them against each other."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fieldcast.criteria import Service
from fieldcast.criteria.resolved import resolve
from fieldcast.criteria.systems import canonical_system
from fieldcast.study.channels import (
    PLANS,
    canonical_plan,
    default_plan,
    find_channel,
    has_offset,
    is_dab,
    is_fm,
    plan_for,
)
from fieldcast.study.patterns import Pattern, PatternChoice, read_pattern
from fieldcast.study.plausibility import review
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.transmitter import Origin, Transmitter, located
from fieldcast_base.errors import InputError, Problem, collecting
from fieldcast_base.text import folded, shown

_canonical_system = functools.lru_cache(maxsize=256)(canonical_system)


@dataclass
class Completion:
    """Gives transmitters their frequencies and canonical systems, and gathers their problems."""

    service: Service | None  # without one, a channel whose plan is unclear is left as it is
    transmitters: list[Transmitter] = field(default_factory=list)
    usable: list[Transmitter] = field(default_factory=list)  # with a frequency and no problem
    files: dict[Path, None] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    remarks: Remarks = field(default_factory=Remarks)
    _patterns: dict[PatternChoice, Pattern | None] = field(default_factory=dict)
    _unreadable: set[Problem] = field(default_factory=set)
    _unplanned: Remarks = field(default_factory=Remarks)

    def add(self, transmitters: Iterable[Transmitter]) -> None:
        seen = set()
        for given in transmitters:
            done = self._complete(given)
            origin = done.origin
            antenna = (done.polarization, done.pattern, done.azimuth_deg, done.attenuations_db)
            identity = (done.lon, done.lat, done.frequency_mhz, done.channel, done.network, antenna)
            if identity in seen:
                self.remarks.add("an earlier transmitter has the same place and frequency", origin)
            seen.add(identity)
        review(self.transmitters, self.service.network if self.service else None, self.remarks)
        unplanned = self._unplanned.lines(most=3)
        if self.service:
            self.problems += [Problem(line, key="service.channel_plan") for line in unplanned]
        elif unplanned:
            self.remarks.add(unplanned[0])

    def _complete(self, given: Transmitter) -> Transmitter:
        origin = given.origin or Origin(None, None, f"transmitter {shown(given.name)}")
        update: dict[str, Any] = {"origin": origin, "system": None}
        problems: list[Problem] = []
        with collecting(problems):
            update["system"] = _canonical_system(given.system) if given.system else None
        with collecting(problems):
            update |= self._tuning(given, update["system"], origin)
        done = given.model_copy(update=update)
        # An offset such as "21+" is not kept in the channel's name, so its frequency stands.
        if "frequency_mhz" in update and not has_offset(given.channel or ""):
            done = done.implying(frequency_mhz=done.frequency_mhz)
        if "bandwidth_mhz" in update:
            done = done.implying(bandwidth_mhz=done.bandwidth_mhz)
        self.transmitters.append(done)
        if done.frequency_mhz and not problems:
            self.usable.append(done)
        problems += self._check_antenna(done)
        self.problems += [located(problem, done) for problem in problems]
        return done

    @functools.cached_property
    def _service_bandwidth_mhz(self) -> float | None:
        if self.service is None or self.service.bandwidth_mhz or not self.service.system:
            return self.service.bandwidth_mhz if self.service else None
        with collecting(self.problems):
            return resolve(self.service).bandwidth_mhz
        return None

    def _plan(self, transmitter: Transmitter, system: str | None) -> str | None:
        service = self.service
        plan = canonical_plan(service.channel_plan) if service and service.channel_plan else None
        if is_dab(system or (service.system if service else None)):
            return plan if plan == "korea" else "dab"
        if service and not plan and not is_dab(service.system) and not is_fm(service.system):
            plan = default_plan(service.system, self._service_bandwidth_mhz)
        plan = plan or default_plan(system, transmitter.bandwidth_mhz)
        own_system = system or (service.system if service else None)
        return plan_for(transmitter.channel or "", own_system, None if plan == "fm" else plan)

    def _tuning(self, transmitter: Transmitter, system: str | None, origin: str) -> dict[str, Any]:
        if not transmitter.channel:
            return {}
        wanted = self.service.system if self.service else None
        plan = self._plan(transmitter, system)
        if transmitter.frequency_mhz is not None:
            if plan:
                self._compare(transmitter, transmitter.frequency_mhz, plan, origin)
            return {}
        if plan is None:
            key = "service.channel_plan" if self.service else "the channel plan"
            advice = f"a channel has no frequency until {key} is given ({', '.join(PLANS)})"
            self._unplanned.add(advice, origin)
            return {}
        channel = find_channel(transmitter.channel, plan, system or wanted)
        update: dict[str, Any] = {"channel": channel.name, "frequency_mhz": channel.centre_mhz}
        if channel.status == "unverified":
            self.remarks.add(f"this part of the channel plan {plan!r} is unverified", origin)
        if transmitter.bandwidth_mhz is None and wanted:
            if system and folded(system) != folded(wanted):
                update |= {"bandwidth_mhz": channel.width_mhz} if channel.is_television else {}
            elif abs(channel.width_mhz - (self._service_bandwidth_mhz or channel.width_mhz)) > 0.5:
                self.remarks.add(
                    f"the channel is {channel.width_mhz:g} MHz wide in the plan {plan!r}, "
                    f"but the service's bandwidth is {self._service_bandwidth_mhz:g} MHz",
                    origin,
                )
        return update

    def _compare(self, transmitter: Transmitter, given_mhz: float, plan: str, origin: str) -> None:
        try:
            channel = find_channel(transmitter.channel or "", plan)
        except InputError:
            return  # only a label, then: the frequency stands
        if abs(channel.centre_mhz - given_mhz) > 0.5:
            self.remarks.add(
                f"frequency_mhz is used, but is not the channel's centre in the plan {plan!r}",
                origin,
            )

    def _check_antenna(self, transmitter: Transmitter) -> list[Problem]:
        origin, problems = transmitter.origin, list[Problem]()
        has_file = transmitter.pattern or transmitter.vertical_pattern
        pattern = self._read(PatternChoice.of(transmitter), problems) if has_file else Pattern()
        if pattern and not pattern.vertical:
            if transmitter.tilt_deg or transmitter.mechanical_tilt_deg:
                self.remarks.add("a tilt has no effect without a vertical pattern", origin)
            if transmitter.vertical_angles:
                self.remarks.add("vertical_angles has no effect without a vertical pattern", origin)
        for key in ("azimuth_deg", "null_depth_db"):
            if getattr(transmitter, key) and not has_file and not transmitter.attenuations_db:
                self.remarks.add(f"{key} has no effect without a pattern", origin)
        if transmitter.pattern_values and not has_file:
            self.remarks.add("pattern_values has no effect without a pattern file", origin)
        return problems

    def _read(self, choice: PatternChoice, problems: list[Problem]) -> Pattern | None:
        """Read a pattern, and report what is wrong with it the first time only."""
        if choice not in self._patterns:
            self._patterns[choice], found = None, list[Problem]()
            with collecting(found):
                self._patterns[choice] = pattern = read_pattern(choice)
                self.files.update(dict.fromkeys(choice.files))
                for note in pattern.notes:
                    self.remarks.add(note)
            problems += [problem for problem in found if problem not in self._unreadable]
            self._unreadable.update(found)
        return self._patterns[choice]
