"""The `fieldcast plan` commands."""

from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fieldcast.cli import terminal
from fieldcast.cli.options import OutFolder, ServiceName, StudyFile, study_in

if TYPE_CHECKING:
    from fieldcast.planning import Plan
    from fieldcast.study import Study

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Design and coordinate a network."
)

FAILS_MASK = 1  # the exit status
_MOST_ROWS = 20

ObjectiveOption = Annotated[
    str | None,
    typer.Option(help="What to count: people or area. Default: people, if the study has them."),
]
Border = Annotated[Path | None, typer.Option(help="Polygons or lines at which radials stop.")]
WithinDb = Annotated[
    float, typer.Option(help="Keep interferers to this far under the minimum median field.")
]
MaxKm = Annotated[float, typer.Option(help="How far to follow each radial.")]
Outermost = Annotated[
    bool, typer.Option("--outermost", help="Take each radial's last edge of service.")
]
_RECEIVERS = "A file of other services' receivers and areas."
_RATIOS = "A table of those services' protection ratios against offset."
Seed = Annotated[int, typer.Option(help="Seed of the search's random numbers.")]
TimeBudget = Annotated[float, typer.Option(metavar="SECONDS", help="The longest to search.")]


def _planned(
    planner: Callable[..., "Plan"],
    study: Path,
    out: Path,
    service: str | None = None,
    **options: Any,
) -> "Plan":
    from fieldcast.study import load_study
    from fieldcast.study.study import one_service

    with terminal.progress() as progress:
        loaded = load_study(study)
        _check_out(out, loaded, *options.values(), getattr(options.get("rules"), "border", None))
        chosen = one_service(loaded, service, "a planner")
        plan = planner(chosen, progress=progress, **options)
        plan.write(out)
    terminal.warn(plan.warnings)
    if loaded.services:
        terminal.say(f"For one service only: {chosen.name}")
    return plan


def _check_out(out: Path, study: "Study", *options: Any) -> None:
    """Refuse, before any planning, to replace a file that the study or an option names."""
    from fieldcast.export.storage.folder import check_destination
    from fieldcast.planning.result import inputs_of

    check_destination(out, inputs_of(study, *(o for o in options if isinstance(o, Path))))


def _unit(plan: "Plan") -> str:
    from fieldcast.planning.objective import UNITS

    return UNITS[plan.summary["objective"]]


def _print_rows(rows: Sequence[Any], keys: Sequence[str], headings: Sequence[str]) -> None:
    terminal.table([headings, *([row[key] for key in keys] for row in rows[:_MOST_ROWS])])
    if len(rows) > _MOST_ROWS:
        terminal.say(f"  and {len(rows) - _MOST_ROWS:,} more")


def _say_where(out: Path, first: str) -> None:
    terminal.say(f"Results are in {out}: start with {first}")


@app.command("test-points")
def find_test_points(
    study: StudyFile,
    out: OutFolder,
    border: Border = None,
    within_db: WithinDb = 15,
    max_km: MaxKm = 200,
    outermost: Outermost = False,
    service: ServiceName = None,
) -> None:
    """Find the test points, where service ends.

    They lie on 36 radials from each wanted transmitter.
    """
    from fieldcast import planning

    rules = planning.ContourRules(
        border=border, within_db=within_db, max_km=max_km, outermost=outermost
    )
    found = _planned(planning.find_test_points, study, out, service, rules=rules).summary
    terminal.say(f"{found['points']} test points at {found['threshold_percent']:g} % of locations")
    terminal.table([("Limited by", "Points"), *found["limited_by"].items()])
    _say_where(out, "test_points.csv")


@app.command("max-erp")
def max_erp(
    study: StudyFile,
    transmitter: Annotated[
        list[str],
        typer.Option(
            metavar="NAME",
            help="The new one: its name, or its position in the list. Repeat it for an SFN.",
        ),
    ],
    out: OutFolder,
    rise_db: Annotated[float, typer.Option(help="Most that a usable field may rise.")] = 0.3,
    ceiling_kw: Annotated[
        float | None, typer.Option(help="E.r.p. where nothing limits it. Default: as listed.")
    ] = None,
    channels: Annotated[
        str | None, typer.Option(help="Channels to rank, such as 21-30,35.")
    ] = None,
    objective: ObjectiveOption = None,
    receivers: Annotated[Path | None, typer.Option(help=_RECEIVERS)] = None,
    ratios: Annotated[Path | None, typer.Option(help=_RATIOS)] = None,
    border: Border = None,
    within_db: WithinDb = 15,
    max_km: MaxKm = 200,
    outermost: Outermost = False,
    service: ServiceName = None,
) -> None:
    """Find the most that a new transmitter may radiate.

    The limit in each direction protects the test points of the other transmitters in the study.
    """
    from fieldcast import planning

    plan = _planned(
        planning.max_erp,
        study,
        out,
        service,
        transmitter=transmitter,
        rise_db=rise_db,
        ceiling_kw=ceiling_kw,
        channels=channels,
        objective=objective,
        receivers=receivers,
        ratios=ratios,
        rules=planning.ContourRules(
            border=border, within_db=within_db, max_km=max_km, outermost=outermost
        ),
    )
    found, rows = plan.summary, plan.tables["max_erp"]
    terminal.say(
        f"{', '.join(found['transmitters'])} on {found['frequency_mhz']:g} MHz: "
        f"{found['restricted_directions']} of {len(rows)} directions must be cut"
    )
    if limited := [row for row in rows if row["max_erp_dbw"] is not None]:
        worst = min(limited, key=lambda row: row["max_erp_dbw"])
        terminal.say(
            f"  Lowest limit: {worst['max_erp_dbw']:.1f} dBW towards {worst['azimuth_deg']}°, "
            f"set by {worst['limiting_station']} ({worst['limiting_point']})"
        )
    if "channel_ranking" in plan.tables:
        headings = "Channel", f"Served, {_unit(plan)}", "Lowest limit, dBW", "Set by"
        keys = "channel", "served", "lowest_limit_dbw", "limiting_station"
        _print_rows(plan.tables["channel_ranking"], keys, headings)
    _say_where(out, "max_erp.csv")


@app.command("services")
def services(
    study: StudyFile,
    receivers: Annotated[Path, typer.Option(help=_RECEIVERS)],
    ratios: Annotated[Path, typer.Option(help=_RATIOS)],
    out: OutFolder,
    service: ServiceName = None,
) -> None:
    """Check that other services' receivers are protected."""
    from fieldcast import planning

    plan = _planned(
        planning.check_services, study, out, service, receivers=receivers, ratios=ratios
    )
    keys = "name", "margin_db", "worst_interferer"
    _print_rows(plan.tables["services"], keys, ("Receiver", "Margin, dB", "Worst interferer"))
    _say_where(out, "services.csv")


@app.command("interference")
def interference(
    study: StudyFile,
    out: OutFolder,
    transmitter: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Also find what this one costs the other stations. Repeat it for an SFN.",
        ),
    ] = None,
    by: Annotated[
        str, typer.Option(help="What counts as one interferer: transmitter or network.")
    ] = "transmitter",
    threads: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Threads to use. Default: one for each core."),
    ] = None,
    service: ServiceName = None,
) -> None:
    """Find who takes how much service from whom.

    A loss is the area and the people that would be regained without that interferer.
    """
    from fieldcast import planning

    options = {"transmitter": transmitter or (), "by": by, "threads": threads}
    plan = _planned(planning.assess_interference, study, out, service, **options)
    measure = "population" if plan.summary["objective"] == "people" else "area_km2"
    terminal.say(f"At {plan.summary['threshold_percent']:g} % of locations, in {_unit(plan)}:")
    keys = [f"{measure}_{ending}" for ending in ("served", "lost", "lost_jointly")]
    rows = [row | {key: round(row[key]) for key in keys} for row in plan.tables["stations"]]
    headings = "Wanted", "Served", "Lost to interference", "Of that, to no single one"
    _print_rows(rows, ["wanted", *keys], headings)
    _print_losses("Interference received", plan.tables["interference"])
    if caused := plan.summary.get("caused"):
        title = f"Interference caused, among {caused['stations_assessed']:,} stations assessed"
        _print_losses(title, plan.tables["caused"])
    _say_where(out, "interference.csv")


def _print_losses(title: str, rows: Sequence[dict[str, Any]]) -> None:
    terminal.say(f"{title}{'' if rows else ': none'}")
    if not rows:
        return
    headings = {"wanted": "Wanted", "interferer": "Interferer", "area_km2_lost": "km²"}
    if rows[0]["population_lost"] is not None:
        headings["population_lost"] = "People"
        rows = [row | {"population_lost": round(row["population_lost"])} for row in rows]
    for key in ("wanted", "interferer"):  # namesakes are told apart by their place in the list
        named = Counter(name for name, _ in {(row[key], row[f"{key}_index"]) for row in rows})
        rows = [
            row | {key: f"{row[key]} ({row[f'{key}_index']})"} if named[row[key]] > 1 else row
            for row in rows
        ]
    _print_rows(rows, [*headings, "percent_lost"], [*headings.values(), "Share, %"])


@app.command("channels")
def plan_channels(
    study: StudyFile,
    channels: Annotated[
        str, typer.Option(help="The allowed channels, such as 21-30,35; for FM, MHz: 88-91.5.")
    ],
    out: OutFolder,
    hold: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Leave this transmitter on its channel. May be repeated."
        ),
    ] = None,
    all_networks: Annotated[
        bool, typer.Option("--all-networks", help="Move every station of the service's system.")
    ] = False,
    objective: ObjectiveOption = None,
    seed: Seed = 0,
    time_budget_s: TimeBudget = 60,
    service: ServiceName = None,
) -> None:
    """Assign channels so that least is lost to interference."""
    from fieldcast import planning

    options = {"hold": hold or (), "all_networks": all_networks, "objective": objective}
    plan = _planned(
        planning.plan_channels,
        study,
        out,
        service,
        channels=channels,
        seed=seed,
        time_budget_s=time_budget_s,
        **options,
    )
    keys = "transmitter", "channel", "frequency_mhz", "listed_frequency_mhz"
    _print_rows(plan.tables["channels"], keys, ("Transmitter", "Channel", "MHz", "Was"))
    losses = ", ".join(f"{name} {loss:,.0f}" for name, loss in plan.summary["loss"].items())
    terminal.say(f"Lost to interference, {_unit(plan)}: {losses}")
    if among_others := plan.summary["among_others"]:
        terminal.say(f"  Of these, the other networks take {among_others:,.0f} from each other")
    _say_where(out, "transmitters.csv")


@app.command("delays")
def delays(
    study: StudyFile,
    out: OutFolder,
    objective: ObjectiveOption = None,
    max_delay_us: Annotated[
        float | None, typer.Option(help="Most that one site may lag another.")
    ] = None,
    effort: Annotated[float, typer.Option(help="Scales the length of the search.")] = 1,
    seed: Seed = 0,
    time_budget_s: TimeBudget = 60,
    service: ServiceName = None,
) -> None:
    """Find the static delays with which the SFNs serve most."""
    from fieldcast import planning

    options = {"objective": objective, "max_delay_us": max_delay_us, "effort": effort}
    plan = _planned(
        planning.plan_delays, study, out, service, seed=seed, time_budget_s=time_budget_s, **options
    )
    keys, found = ("transmitter", "delay_us", "listed_delay_us"), plan.summary
    _print_rows(plan.tables["delays"], keys, ("Transmitter", "Delay, µs", "Was"))
    terminal.say(
        f"Served at {found['threshold_percent']:g} % of locations, {_unit(plan)}: "
        f"{found['served_before']:,.0f} before, {found['served_after']:,.0f} after"
    )
    _say_where(out, "transmitters.csv")


@app.command("reference")
def reference(
    network: Annotated[
        str,
        typer.Argument(metavar="NETWORK", help="hexagon, or one of GE06's: RN1 to RN4, or T-DAB."),
    ],
    out: OutFolder,
    rpc: Annotated[str | None, typer.Option(help="GE06's configuration: RPC1 to RPC5.")] = None,
    frequency_mhz: Annotated[
        float | None, typer.Option(help="Channel centre. Default: 650; T-DAB 200.")
    ] = None,
    spacing_km: Annotated[
        float | None, typer.Option(help="Hexagon: distance between sites.")
    ] = None,
    erp_kw: Annotated[float | None, typer.Option(help="Hexagon: e.r.p. of each site.")] = None,
    rings: Annotated[int | None, typer.Option(help="Hexagon: 1 for 7 sites, 2 for 19.")] = None,
    height_m: Annotated[
        float | None, typer.Option(help="Hexagon: antenna height. Default: 150.")
    ] = None,
    outward_loss_db: Annotated[
        float | None, typer.Option(help="Hexagon: how much less its outer sites radiate outwards.")
    ] = None,
    outward_deg: Annotated[float, typer.Option(help="The arc of that loss.")] = 240,
    service_from: Annotated[
        Path | None, typer.Option(metavar="STUDY", help="Hexagon: take this study's service.")
    ] = None,
    lon: Annotated[float, typer.Option(help="Longitude of the middle.")] = 0,
    lat: Annotated[float, typer.Option(help="Latitude of the middle.")] = 0,
    threshold_percent: Annotated[float, typer.Option(help="Locations to serve.")] = 95,
    loss_percent: Annotated[float, typer.Option(help="Area that reuse may cost.")] = 1,
    neighbours: Annotated[int, typer.Option(help="Networks that reuse the channel: 1 or 6.")] = 1,
    service_name: ServiceName = None,
) -> None:
    """Assess a theoretical SFN, and write it as a study.

    This gives its network gain and reuse distance. A hexagon needs --spacing-km and --erp-kw, and a
    GE06 network needs --rpc.
    """
    from fieldcast import planning
    from fieldcast.study import load_study
    from fieldcast.study.study import one_service
    from fieldcast_base.errors import InputError

    service = None
    if service_name is not None and not service_from:
        raise InputError("--service chooses among the services of --service-from; give that too")
    if service_from:
        _check_out(out, lender := load_study(study_in(service_from)))
        service = one_service(lender, service_name, "--service-from").service
    own: dict[str, Any] = {"spacing_km": spacing_km, "erp_kw": erp_kw, "rings": rings}
    own |= {"height_m": height_m, "outward_loss_db": outward_loss_db, "service": service}
    own = {key: value for key, value in own.items() if value is not None}
    both: dict[str, Any] = {"outward_deg": outward_deg}
    both |= {} if frequency_mhz is None else {"frequency_mhz": frequency_mhz}
    if network.lower() == "hexagon":
        if rpc or spacing_km is None or erp_kw is None:
            raise InputError("a hexagon needs --spacing-km and --erp-kw, and takes no --rpc")
        chosen = planning.ReferenceNetwork.hexagon(**own, **both)
    elif own or not rpc:
        raise InputError("a GE06 network needs --rpc, which fixes its sites, powers and service")
    else:
        chosen = planning.ReferenceNetwork.ge06(network, rpc, **both)
    with terminal.progress() as progress:
        plan = planning.assess_reference(
            chosen,
            lon=lon,
            lat=lat,
            threshold_percent=threshold_percent,
            loss_percent=loss_percent,
            neighbours=neighbours,
            progress=progress,
        )
        plan.write(out)
    terminal.warn(plan.warnings)
    found = plan.summary
    terminal.say(f"{found['name']}: serves {found['served_percent']:.1f} % of its area")
    terminal.say(f"  Network gain at the middle of an edge: {found['edge_gain_db']:.1f} dB")
    if found["reuse_distance_km"]:
        terminal.say(f"  Reuse distance: {found['reuse_distance_km']:g} km, middle to middle")
    _say_where(out, "study.toml")


@app.command("masks")
def list_masks() -> None:
    """List the spectrum masks."""
    from fieldcast.planning import spectrum_masks

    rows = [(name, int(m.bandwidth_khz), m.source) for name, m in spectrum_masks().items()]
    terminal.table([("Mask", "kHz", "Source"), *rows])


@app.command("mask")
def check_mask(
    spectrum: Annotated[
        Path, typer.Argument(metavar="SPECTRUM", help="A table of frequencies and levels.")
    ],
    mask: Annotated[str, typer.Option(help="One of `fieldcast plan masks`.")],
    rbw_khz: Annotated[float, typer.Option(help="The measurement's resolution bandwidth.")],
    out: OutFolder,
    centre_mhz: Annotated[float | None, typer.Option(help="The channel's centre.")] = None,
    reference_dbm: Annotated[
        float | None, typer.Option(help="The mask's 0 dB. Default: from the trace.")
    ] = None,
) -> None:
    """Check a measured spectrum against a mask.

    The exit status is 1 if it fails.
    """
    from fieldcast import planning

    plan = planning.check_mask(
        spectrum, mask, rbw_khz=rbw_khz, centre_mhz=centre_mhz, reference_dbm=reference_dbm
    )
    plan.write(out)
    terminal.warn(plan.warnings)
    found = plan.summary
    terminal.say(
        f"{'Passes' if found['passes'] else 'Fails'} {found['mask']}: the worst margin is "
        f"{found['worst_margin_db']:.1f} dB, at {found['worst_offset_mhz']:+g} MHz"
    )
    _say_where(out, "mask.png")
    if not found["passes"]:
        raise typer.Exit(FAILS_MASK)
