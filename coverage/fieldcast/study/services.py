"""The [[services]] of a study: their keys, their names, and messages that say which is meant."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from pydantic import Field, ValidationError

from fieldcast.criteria import Service
from fieldcast.criteria.checked import describe
from fieldcast.study.transmitter import Transmitter
from fieldcast_base.errors import Problem, collecting, raise_problems
from fieldcast_base.text import folded, printable, shown, some

MAX_SERVICES = 32
MAX_NAME_LENGTH = 60  # at four bytes each, within the 255 of a file's name
ALL_SERVICES = "all services"  # heads the columns beside those of each service
_NOT_IN_FOLDER_NAMES = '<>:"/\\|?*'
_DEVICES = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.I)
Given = TypeVar("Given")
Result = TypeVar("Result")


class NamedService(Service):
    """[[services]]: one of a study's services. It is [service] with these keys changed."""

    name: str = Field(description="Names the service in tables, and its folder of results.")
    system: str | None = Field(  # type: ignore[assignment]
        default=None, description="The wanted system. Default: that of [service]."
    )

    def applied_to(self, shared: Service) -> Service:
        changes = {key: getattr(self, key) for key in self.model_fields_set - {"name"}}
        return shared.replace(**changes | {"system": self.system or shared.system})


def checked_services(given: Any) -> tuple[NamedService, ...]:
    """Return the value of the key `services` as models, or raise its problems."""
    if problems := naming_problems(given):
        raise_problems(problems)

    def checked(entry: Any) -> NamedService:
        try:
            return NamedService.model_validate(entry)
        except ValidationError as error:
            raise_problems(describe(error, NamedService, "service"))

    return tuple(for_each_service(checked, {name_of(entry): entry for entry in given}).values())


def name_of(entry: Any) -> str:
    return str(entry["name"] if isinstance(entry, dict) else entry.name)


def naming_problems(given: Any) -> list[Problem]:
    """Check that `services` is a list of tables, whose names can be folders on any computer."""
    if not isinstance(given, list | tuple) or not all(
        isinstance(entry, dict | NamedService) for entry in given
    ):
        allowed = "tables, each headed [[services]] in double brackets, and each with a name"
        return [Problem(key="services", value=given, allowed=allowed)]
    if len(given) > MAX_SERVICES:
        reason = f"there are {len(given):,} services"
        return [Problem(reason, key="services", allowed=f"up to {MAX_SERVICES}")]
    problems, numbers = [], dict[str, int]()
    for number, entry in enumerate(given, 1):
        name: Any = entry.get("name") if isinstance(entry, dict) else entry.name
        where: dict[str, Any] = {"subject": f"service {number}", "key": "services.name"}
        if name is None:
            problems.append(Problem('name is missing; add one, such as name = "mux1"', **where))
        elif rule := _allowed_name(name):
            problems.append(Problem(f"name is {shown(name)}", value=name, allowed=rule, **where))
        else:
            # Some file systems tell neither cases nor the forms of an accent apart.
            first = numbers.setdefault(unicodedata.normalize("NFD", str(name).casefold()), number)
            if first != number:
                reason = f"name is {shown(name)}, like that of service {first}; each needs its own"
                problems.append(Problem(reason, value=name, **where))
    return problems


def _allowed_name(given: Any) -> str | None:
    """Say what is allowed, if this name is not."""
    if type(given) not in (str, int):
        return "text in quotes"
    name, folder = str(given), "since it names a folder"
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        return f"1 to {MAX_NAME_LENGTH} characters"
    if printable(name) != name or set(name) & set(_NOT_IN_FOLDER_NAMES):
        return f"no control character and none of {' '.join(_NOT_IN_FOLDER_NAMES)}, {folder}"
    if name != name.strip().strip("."):
        return f"no space or dot at either end, {folder}"
    if _DEVICES.fullmatch(name):
        return f"none that Windows keeps for a device, {folder}; try {name + '-fixed'!r}"
    if folded(name) == folded(ALL_SERVICES):
        return "any other, since the results use that one"
    return None


def for_each_service(
    work: Callable[[Given], Result], by_name: Mapping[str, Given]
) -> dict[str, Result]:
    """Do the same for each service, and raise the problems of all, each with its services."""
    results, problems = {}, {name: list[Problem]() for name in by_name}
    for name, given in by_name.items():
        with collecting(problems[name]):
            results[name] = work(given)
    if any(problems.values()):
        raise_problems(service_problems(problems))
    return results


def service_problems(by_name: Mapping[str, Iterable[Problem]]) -> list[Problem]:
    """Give each problem once. It names its services, unless it has nothing to do with them."""
    found: dict[str, tuple[Problem, list[str]]] = {}
    for name, problems in by_name.items():
        for problem in problems:
            found.setdefault(str(problem), (problem, []))[1].append(name)
    return [
        replace(problem, subject=", ".join(filter(None, (problem.subject, _label(names)))))
        if len(set(names)) < len(by_name) or (problem.key or "").startswith("service.")
        else problem
        for problem, names in found.values()
    ]


def service_warnings(by_name: Mapping[str, Iterable[str]]) -> list[str]:
    """Give each warning once. It names its services, unless it holds for all."""
    found: dict[str, list[str]] = {}
    for name, warnings in by_name.items():
        for warning in dict.fromkeys(warnings):
            found.setdefault(warning, []).append(name)
    return [
        warning if len(names) == len(by_name) else f"{_label(names)}: {warning}"
        for warning, names in found.items()
    ]


def _label(names: Sequence[str]) -> str:
    return f"service{'s' * (len(set(names)) > 1)} {some(map(repr, names))}"


def system_doubts(services: Iterable[Service], transmitters: Iterable[Transmitter]) -> list[str]:
    """Warn of rows that state no system, where the services would each take them for their own."""
    systems = {folded(service.system): service.system for service in services}
    unstated = some(t.name for t in transmitters if t.enabled and not t.system)
    if len(systems) == 1 or not unstated:
        return []
    return [
        f"the services have different systems ({some(systems.values())}), and each takes a "
        f"transmitter that states none for one of its own; give a system to: {unstated}"
    ]
