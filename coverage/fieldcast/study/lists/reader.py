"""Reads transmitter lists of any format, and collects every problem in them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from pydantic import ValidationError

from fieldcast.criteria.checked import describe
from fieldcast.study.channels import find_channel, plan_for
from fieldcast.study.lists import notices
from fieldcast.study.lists.entries import inline_entry, sheet_entries
from fieldcast.study.lists.options import ListFile, meets
from fieldcast.study.lists.regulators import Regulator, find_regulator, is_list_heading
from fieldcast.study.patterns import pattern_files
from fieldcast.study.reading.files import (
    MAX_PROBLEMS,
    MAX_TRANSMITTERS,
    file_error,
    is_file,
    read_bytes,
    typed_path,
)
from fieldcast.study.reading.numbers import CellError, Numbers
from fieldcast.study.reading.problems import Remarks
from fieldcast.study.reading.rows import Entry
from fieldcast.study.reading.sheet import row_label, row_location, to_cell
from fieldcast.study.reading.table import read_table
from fieldcast.study.splat_site import is_splat_site, read_splat_site
from fieldcast.study.transmitter import ALTERNATIVES, COLUMNS, PATTERN_KEYS, Origin, Transmitter
from fieldcast_base.errors import Problem, collecting, raise_problems
from fieldcast_base.text import printable

MAX_SKIPPED_NAMED = 100
_HEIGHTS = ("effective_height_m", "effective_heights_m", "height_amsl_m", "height_m")
_ONE_NEEDED = (*ALTERNATIVES, {"height_m", "effective_height_m", "effective_heights_m"})


@dataclass
class Lists:
    """The transmitters of one study's lists, with their problems. Paths start at `folder`."""

    folder: Path
    transmitters: list[Transmitter] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    networks_without_sfn: set[str | None] = field(default_factory=set)
    is_full: bool = False

    def add_file(self, options: ListFile, frame: Any = None) -> None:
        """Add the file that `options` names or, in its place, a DataFrame."""
        with collecting(self.problems):
            self._read(options, frame)

    def add_lists(self, other: "Lists") -> None:
        self.transmitters += other.transmitters
        self.files += other.files
        self.warnings += other.warnings
        self.networks_without_sfn |= other.networks_without_sfn

    def add_table(self, values: Mapping[str, Any], source: str, number: int) -> None:
        """Add a transmitter that is written out in the study."""
        remarks = Remarks()
        entry = inline_entry(values, f"transmitter {number}", remarks)
        options = ListFile(file=self.folder / source, zero_is_unknown=False)
        self._add(source, [entry], options, {}, remarks)

    def _refuse_more(self, name: str) -> NoReturn:
        self.is_full = True
        raise file_error(name, f"the limit is {MAX_TRANSMITTERS:,} transmitters in all")

    def _read(self, options: ListFile, frame: Any) -> None:
        name, remarks = printable(options.file.name), Remarks()
        defaults = inline_entry(options.defaults, "", remarks)
        if defaults.problems:
            raise_problems(p.at(file=name, subject="defaults") for p in defaults.problems)
        data, regulator = read_bytes(options.file) if frame is None else b"", Regulator()
        entries: Iterable[Entry]
        if frame is None and is_splat_site(options.file):
            site = read_splat_site(options.file, set(defaults.values), options.encoding)
            entries = [Entry("", site.values)]
            self.files += site.files
            self.warnings += site.warnings
        elif notices.holds_notices(data):
            entries = notices.read_notices(data, name, options, remarks)
        else:
            source = options.file if frame is None else frame
            sheet = read_table(source, is_list_heading, options.table_settings())
            if not options.where and len(self.transmitters) + len(sheet.rows) > MAX_TRANSMITTERS:
                self._refuse_more(name)
            regulator = find_regulator(sheet.headings)
            # The regulators' files are known to be in the encoding that is guessed.
            needless = f"{name}: {sheet.encoding_doubt}" if regulator.source else None
            self.warnings += [warning for warning in sheet.warnings if warning != needless]
            entries = sheet_entries(sheet, options, regulator, defaults.values, remarks)
        if regulator.source:
            stated = options.model_fields_set
            implied = {"channel_plan": regulator.channel_plan, "skip_bad_rows": True}
            options = options.model_copy(
                update={k: v for k, v in implied.items() if k not in stated}
            )
        self.files += [options.file] if frame is None else []
        count, problem_count = len(self.transmitters), len(self.problems)
        skipped = self._add(name, entries, options, defaults.values, remarks)
        if regulator.no_sfn:
            self.networks_without_sfn.update(t.network for t in self.transmitters[count:])
        if (count, problem_count) == (len(self.transmitters), len(self.problems)):
            reason = "; no row meets `where`" if options.where and not skipped else ""
            raise_problems(
                [Problem(f"no transmitters{reason}", name), *skipped, *remarks.lines(f"{name}: ")]
            )

    def _add(
        self,
        name: str,
        entries: Iterable[Entry],
        options: ListFile,
        defaults: Mapping[str, Any],
        remarks: Remarks,
    ) -> list[str]:
        """Validate and keep the entries that meet `where`. Return the warnings of rows skipped."""
        skipped = Remarks()
        for entry in entries:
            values = _with_defaults(entry, defaults)
            states_width = "bandwidth_mhz" in values
            _set_frequency(entry, values, options.channel_plan)
            if not _meets_filter(entry, values, options.where):
                continue
            if options.zero_is_unknown:
                _drop_zero_heights(entry, values)
            row = row_label(entry.where, values.get("name"))
            location = row_location(name, entry.where, values.get("name"))
            for key in values.keys() & PATTERN_KEYS:
                values[key] = _find_pattern(values[key], (self.folder, options.file.parent))
            if "pattern" in entry.values:
                _check_pattern_code(entry, values["pattern"])
            transmitter = _validate(entry, values | {"origin": Origin(**location)})
            if transmitter:
                if transmitter.bandwidth_mhz and not states_width:
                    transmitter = transmitter.implying(bandwidth_mhz=transmitter.bandwidth_mhz)
                self.transmitters.append(transmitter)
                if len(self.transmitters) > MAX_TRANSMITTERS:
                    self._refuse_more(name)
                for note in entry.notes:
                    remarks.add(note, row)
                for note in entry.general:
                    remarks.add(note)
            elif options.skip_bad_rows or values.get("enabled") is False:
                skipped.add(f"skipped, because {' and '.join(map(str, entry.problems))}", row)
            else:
                self.problems += [problem.at(**location) for problem in entry.problems]
                if len(self.problems) > MAX_PROBLEMS:
                    break
        lines = skipped.lines(f"{name}: ", MAX_SKIPPED_NAMED)
        if len(lines) > MAX_SKIPPED_NAMED:
            lines[MAX_SKIPPED_NAMED:] = [f"{name}: more rows were skipped, for other reasons"]
        self.warnings += lines + remarks.lines(f"{name}: ")
        return lines


def _with_defaults(entry: Entry, defaults: Mapping[str, Any]) -> dict[str, Any]:
    given = {name for group in ALTERNATIVES if group & entry.values.keys() for name in group}
    return entry.assumed | {k: v for k, v in defaults.items() if k not in given} | entry.values


def _set_frequency(entry: Entry, values: dict[str, Any], plan: str | None) -> None:
    if plan and "channel" in values and "frequency_mhz" not in values:
        with collecting(entry.problems, key="channel", value=values["channel"]):
            plan = plan_for(str(values["channel"]), values.get("system"), plan) or plan
            channel = find_channel(values["channel"], plan, values.get("system"))
            values.update(channel=channel.name, frequency_mhz=channel.centre_mhz)
            if channel.is_television:
                values.setdefault("bandwidth_mhz", channel.width_mhz)


def _meets_filter(entry: Entry, values: Mapping[str, Any], where: Mapping[str, Any]) -> bool:
    for name, condition in where.items():
        if name in COLUMNS and name not in entry.unread:
            cell = to_cell(values.get(name, "H" if name == "polarization" else None))
            try:
                if not meets(cell, condition, Numbers()):
                    return False
            except CellError as error:
                entry.problems.append(error.about(name, cell, f"where: {name}"))
    return True


def _drop_zero_heights(entry: Entry, values: dict[str, Any]) -> None:
    """Lists write 0 for a height that is not known. Those that we write mean it."""
    for name in _HEIGHTS:
        is_zero = name in entry.values and name not in entry.exact and _is_zero(values[name])
        if is_zero and not all(_is_zero(values.get(other, 0)) for other in _HEIGHTS):
            del values[name]
            entry.notes.append(f"{name} is 0, taken as unknown (zero_is_unknown = false keeps it)")


def _is_zero(value: Any) -> bool:
    return not any(value) if isinstance(value, list | tuple) else not value


def _check_pattern_code(entry: Entry, path: Path) -> None:
    """Refuse a code or a model's name where a pattern's file is expected, with a way forward."""
    if (
        isinstance(entry.where, int)
        and not path.suffix
        and not any(map(is_file, pattern_files(path)))
    ):
        reason = (
            f"pattern: {printable(path.name)}: no such file. If the column does not name pattern "
            "files, name it in `ignore`"
        )
        entry.problems.append(Problem(reason, key="pattern", value=path.name))


def _find_pattern(text: str, folders: Sequence[Path]) -> Path:
    paths = [typed_path(text, folder) for folder in folders]
    return next((path for path in paths if any(map(is_file, pattern_files(path)))), paths[0])


def _validate(entry: Entry, values: dict[str, Any]) -> Transmitter | None:
    try:
        transmitter = Transmitter.model_validate(values)
    except ValidationError as error:
        # What could not be read has been reported, and is not missing as well.
        unread = entry.unread.union(*(group for group in _ONE_NEEDED if group & entry.unread))
        entry.problems += [
            problem
            for problem in describe(error, Transmitter)
            if problem.key not in (unread if problem.key not in values else entry.unread)
        ]
        return None
    return None if entry.problems else transmitter
