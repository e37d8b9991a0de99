"""The planning criteria of a service, with every value resolved, as the engine uses them."""

from dataclasses import replace

from fieldcast.criteria import link_budget, waveform
from fieldcast.criteria.link_budget import missing_cn, required_cn
from fieldcast.criteria.modes import Mode, no_such_setting, resolve_mode
from fieldcast.criteria.ratios import RatioLookup
from fieldcast.criteria.service import Service
from fieldcast.criteria.systems import find_system
from fieldcast.criteria.tabulated import own_ratio
from fieldcast.criteria.types import Protection, Receiver, Sourced
from fieldcast.criteria.user_ratios import UserRatios
from fieldcast_base.errors import raise_problems

# Settings that act through one parameter, and so mean nothing to a system without it.
_NEEDS_PARAMETER = {"echo_limit_us": "echo_limit", "lte_aclr_db": "leakage_ratio_db"}
_MODEL_KEYS = ("summation", "min_field_rule")


def check_settings(mode: Mode, service: Service) -> None:
    unused = [key for key, name in _NEEDS_PARAMETER.items() if mode.parameter(name) is None]
    if "lte_load_percent" not in mode.keys:
        unused.append("can_tuner_percent")
    problems = [
        no_such_setting(key, getattr(service, key), mode.system.name)
        for key in unused
        if getattr(service, key) is not None
    ]
    if problems:
        raise_problems(problems)


def location_sigma(mode: Mode, service: Service) -> Sourced:
    if service.sigma_db is not None:
        return Sourced(service.sigma_db, "the study", "setting", "sigma_db")
    sigma = mode.parameter("sigma_db")
    assert sigma is not None
    return replace(sigma, setting="sigma_db")


def _echo_ratio(mode: Mode, service: Service) -> Sourced:
    """Return the co-channel ratio in place of an unknown C/N that only echoes need."""
    needs_none = not mode.system.is_digital or service.min_field_dbuvm is not None
    ratio = own_ratio(mode) if needs_none else None
    if ratio is None:
        raise missing_cn(mode)
    return Sourced(ratio.ratio_db, f"the co-channel ratio, {ratio.source}", "assumption", "cn_db")


class Criteria:
    """The planning values of one wanted service. Build it with `resolve`."""

    def __init__(self, service: Service, user_ratios: UserRatios = ()) -> None:
        self._service = service
        self._mode = mode = resolve_mode(service)
        check_settings(mode, service)
        self._cn = required_cn(mode, service)
        self._ratios = RatioLookup(mode, service, user_ratios, self._cn)
        self._found: dict[tuple[object, ...], Protection | None] = {}

        cn, sigma = self._cn or _echo_ratio(mode, service), location_sigma(mode, service)
        thresholds = mode.parameter("thresholds_percent")
        assert thresholds is not None
        self.system = mode.system.name
        self.rules, self.reception = mode.keys["rules"], mode.keys.get("reception")
        self.bandwidth_mhz = mode.bandwidth_mhz
        self.forms_sfn = mode.system.forms_sfn
        self.sigma_db = sigma.number
        self.cn_db = cn.number
        self.default_thresholds_percent = tuple(map(float, str(thresholds.value).split()))
        self.thresholds_source = thresholds.source
        # The system's own defaults for keys of [model].
        self.model_defaults = {key: value for key in _MODEL_KEYS if (value := mode.parameter(key))}
        self.timing, timing_values = waveform.timing(mode, service.echo_limit_us)
        self.warnings = list(mode.warnings)

        self.values = {**mode.values, "sigma_db": sigma, **timing_values}
        if mode.system.is_digital:
            self.values["cn_db"] = cn
        if (bit_rate := waveform.bit_rate_mbps(mode)) is not None:
            self.values["bit_rate_mbps"] = bit_rate
        attenuator = mode.parameter("attenuator_db")
        assert attenuator is not None
        if service.attenuator_db is not None:
            attenuator = Sourced(service.attenuator_db, "the study", "setting")
        self.attenuator_db = attenuator.number
        self.values["attenuator_db"] = replace(attenuator, setting="attenuator_db")
        for key in ("can_tuner_percent", "lte_aclr_db", "offset_tolerance_mhz"):
            if (value := getattr(service, key)) is not None:
                self.values[key] = Sourced(value, "the study", "setting", key)

    @property
    def worst_ratio_db(self) -> float:
        """An upper bound on the ratio of any interferer, for judging one that has none."""
        return self._ratios.worst_ratio_db

    def receiver(self, frequency_mhz: float) -> Receiver:
        """Return the link budget and the antenna at a wanted frequency, 30 to 4000 MHz."""
        return link_budget.reference_receiver(self._mode, self._service, self._cn, frequency_mhz)

    def protection(
        self,
        wanted_mhz: float,
        unwanted_system: str | None,
        unwanted_mhz: float,
        unwanted_bandwidth_mhz: float | None = None,
    ) -> Protection | None:
        """Return the protection needed from an interferer.

        Parameters
        ----------
        wanted_mhz, unwanted_mhz : float
            Channel centres.
        unwanted_system : str or None
            None is the service's own system.
        unwanted_bandwidth_mhz : float, optional
            By default the wanted width if the interfering system has it, else its usual one.

        Returns
        -------
        Protection or None
            None outside the wanted band and the mobile bands next to it, unless a table covers it.

        Raises
        ------
        InputError
            If the interferer counts, but neither a table nor a stand-in gives a ratio for it.
        """
        offset_mhz = round(unwanted_mhz - wanted_mhz, 6)
        in_band = self._ratios.in_heard_band(wanted_mhz, offset_mhz)
        case = (offset_mhz, unwanted_bandwidth_mhz, in_band)
        if (unwanted_system, *case) not in self._found:
            system = find_system(unwanted_system or self.system)
            self._found[unwanted_system, *case] = self._ratios.protection(system, *case)
        return self._found[unwanted_system, *case]


def resolve(service: Service, user_ratios: UserRatios = ()) -> Criteria:
    """Check a service and give everything it leaves out a sourced default.

    Parameters
    ----------
    service : Service
    user_ratios : sequence of (str, mapping)
        The user's own ratios: a label for each row, and its cells by `USER_RATIO_COLUMNS`.

    Raises
    ------
    InputError
        With one line for each problem.
    """
    return Criteria(service, user_ratios)
