"""The report: one HTML page with a map, which works offline and needs no fieldcast."""

import base64
import hashlib
import html
import io
import json
import math
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from fieldcast.export import basemap, palette
from fieldcast.export.basemap import sites_in_use
from fieldcast.export.catalogue import INDEXES, PREDICTED, RASTERS, RasterSpec
from fieldcast.export.records import shortened
from fieldcast.export.run import Run
from fieldcast.export.services_run import ServicesRun
from fieldcast.export.storage.store import INSIDE, Store

MOST_BYTES = 9_000_000
_MOST_ROWS = 400
_MOST_BUDGETS = 50
_MOST_TEXT = 600
_STATUS = {
    "itu": "ITU",
    "second-hand": "second-hand",
    "unverified": "unverified",
    "assumption": "assumption",
    "setting": "set in the study",
}
_CAUSES = {
    "noise": "The signal is too weak",
    "own_echoes": "The network's own late echoes",
    "interference": "Other transmitters interfere",
    "overload": "The receiver is overloaded",
}
MEASURE_TITLES = {"population": "People", "land_area_km2": "Land, km²", "area_km2": "With sea, km²"}
MEASURE_TITLES |= {"road_km": "Road, km"}
_MOST_ROAD_POINTS = 100_000  # on the map, for the roads and again for the gaps
_UNITS = {
    **{"dbuvm": "dB(µV/m)", "dbw": "dBW", "dbd": "dBd", "dbi": "dBi", "dbm": "dBm"},
    **{"mbps": "Mbit/s", "dbm2": "dB(m²)", "db": "dB"},
    **{"mhz": "MHz", "us": "µs", "km2": "km²", "km": "km", "m": "m", "percent": "%", "deg": "°"},
}
_WORDS = {"cn": "C/N", "fft": "FFT", "sfn": "SFN", "dem": "DEM", "crs": "CRS", "lnm": "LNM"}
_LONGEST_PX = 1400
_MOST_SITES = 4000
_MOST_NAMES = 5000
_LATTICE = 17
_ZERO_CODE = 20_000  # a quantity is stored as 16 bits: tenths, rounded down, plus this
_NOTES = {
    "location_probability": "The share of locations in each pixel that receive the service.",
    "field_strength": "The wanted signals together, at the receiver's height.",
    "margin": "How far the wanted signals could fall and still serve {:g} % of locations.",
    "usable_field": "The wanted field needed for {:g} % of locations, given the interference.",
    "best_server": "The wanted transmitter that serves each place best.",
    "worst_interferer": "The transmitter that does the most harm at each place.",
    "limiting_factor": "Why fewer than {:g} % of locations are served.",
}


MapLayers = Callable[[int], list[dict[str, Any]]]  # each from `map_layer`, at a step of thinning


class Html(str):
    """Text that is already HTML. Everything else is escaped on its way into the page."""


class HtmlNumber(Html):
    """A formatted figure, which a table aligns on the right."""


def write_report(run: Run, path: Path) -> None:
    def layers(step: int) -> list[dict[str, Any]]:
        return [_layer(run, name, step) for name in PREDICTED]

    summary, shown = run.summary, "location_probability"
    sections = [*_results(run, summary), *_roads(run), *_assumptions(summary)]
    write_page(run, path, _headline(summary), sections, layers, shown, run.shades(shown))


def write_page(
    run: Run | ServicesRun,
    path: Path,
    headline: str,
    sections: Iterable[str],
    layers: MapLayers,
    still: str,
    shades: Sequence[palette.Shade],
) -> None:
    """Write the page round its map. `still` names the layer for readers that run no scripts."""
    summary = run.summary
    assets = resources.files("fieldcast.export") / "assets"
    page, style, script = (
        (assets / f"report.{end}").read_text(encoding="utf-8") for end in ("html", "css", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    parts = {
        "title": escaped(run.title),
        "version": escaped(summary["version"]),
        "style": style,
        "script": script,
        "script_hash": f"sha256-{digest}",
        "headline": headline + _remarks(summary),
        "credits": escaped(" ".join(summary["credits"]), 3000),
        "still": still_picture(run.store, still, shades),
        "still_title": RASTERS[still].title,
        "sections": "".join(sections),
    }
    room = MOST_BYTES - len(page) - sum(len(part.encode()) for part in parts.values())
    text = Template(page).substitute(parts, data=map_json(run, layers, room))
    path.write_text(text, encoding="utf-8", newline="\n")


def escaped(value: object, length: int = _MOST_TEXT) -> Html:
    return value if isinstance(value, Html) else Html(html.escape(shortened(value, length)))


def element(name: str, *content: object, kind: str = "") -> Html:
    attribute = f' class="{kind}"' if kind else ""
    return Html(f"<{name}{attribute}>{''.join(map(escaped, content))}</{name}>")


def html_table(headings: Sequence[str], rows: Sequence[Sequence[object]], whole: str) -> Html:
    shown = rows[:_MOST_ROWS]
    kinds = [
        "number" if all(isinstance(row[i], HtmlNumber) for row in shown) else ""
        for i in range(len(headings))
    ]

    def line(tag: str, cells: Sequence[object]) -> Html:
        return element("tr", *(element(tag, c, kind=k) for c, k in zip(cells, kinds, strict=True)))

    body = element("tbody", *(line("td", row) for row in shown))
    table = element(
        "div", element("table", element("thead", line("th", headings)), body), kind="table"
    )
    return Html(table + _more(len(rows), whole) + "\n")


def _more(count: int, whole: str) -> str:
    note = f"The first {_MOST_ROWS} of {count:,}. All are in {whole}."
    return element("p", note, kind="note") if count > _MOST_ROWS else ""


def amount_cell(value: float, measure: str) -> HtmlNumber:
    return HtmlNumber(f"{value:,.{0 if measure == 'population' or value >= 100 else 1}f}")


def share_cell(part: float, whole: float) -> HtmlNumber:
    return HtmlNumber(f"{100 * part / whole:.1f}&nbsp;%" if whole else "–")


def _value(value: Any) -> Html:
    if isinstance(value, bool):
        return escaped("yes" if value else "no")
    if isinstance(value, int | float):
        return HtmlNumber(f"{round(value, 3):.10g}" if abs(value) >= 0.1 else f"{value:.3g}")
    if isinstance(value, list | tuple):
        return escaped(", ".join(html.unescape(_value(item)) for item in value))
    if isinstance(value, Mapping):
        return escaped("; ".join(f"{k}: {html.unescape(_value(v))}" for k, v in value.items()))
    return escaped("–" if value is None else value)


def _label(key: str) -> str:
    """Spell out a key: `noise_figure_db` is "Noise figure, dB"."""
    *words, last = key.replace(".", "_").split("_")
    unit = _UNITS.get(last) if words else None
    name = " ".join(_WORDS.get(word, word) for word in (words if unit else [*words, last]))
    return name[:1].upper() + name[1:] + (f", {unit}" if unit else "")


def _status(status: str) -> Html:
    doubtful = status in ("second-hand", "unverified", "assumption")
    return element(
        "span", _STATUS.get(status, status), kind="status doubtful" if doubtful else "status"
    )


def _headline(summary: Mapping[str, Any]) -> str:
    cards = (
        card(f"Served at {key} % of locations or more", summary, key, summary)
        for key in summary["area_km2"]
    )
    return element("div", *cards, kind="cards")


def card(heading: str, served: Mapping[str, Any], key: str, summary: Mapping[str, Any]) -> Html:
    where = "in the area computed" if "outside" in summary else "on the map"
    land_km2, all_land_km2 = served["land_area_km2"][key], summary["total"]["land_area_km2"]
    lines = [f"{share_cell(land_km2, all_land_km2)} of the land {where}"]
    figure = f"{amount_cell(land_km2, 'land_area_km2')} km²"
    if people := served.get("population"):
        lines = [
            f"{share_cell(people[key], people['total'])} of those {where}",
            f"{figure} of land",
        ]
        figure = f"{amount_cell(people[key], 'population')} people"
    if road_km := served.get("road_km"):
        share = share_cell(road_km[key], road_km["total"])
        lines.append(f"{amount_cell(road_km[key], 'road_km')} km of road ({share})")
    figures = element("strong", figure), element("p", Html(" · ".join(lines)))
    return element("div", element("p", heading, kind="note"), *figures)


def _remarks(summary: Mapping[str, Any]) -> str:
    page: list[str] = []
    if summary.get("population_note"):
        page.append(element("p", element("b", "Population: "), summary["population_note"]))
    if warnings := summary["warnings"]:
        items = element("ul", *(element("li", warning) for warning in warnings[:_MOST_ROWS]))
        more = Html(_more(len(warnings), "summary.json"))
        page.append(element("section", element("h2", "Warnings"), items, more, kind="warnings"))
    return "".join(page)


def _results(run: Run, summary: Mapping[str, Any]) -> Iterable[str]:
    total, keys = summary["total"], list(summary["area_km2"])
    has_sea = total["area_km2"] > total["land_area_km2"]
    measures = [m for m in MEASURE_TITLES if m in total and (has_sea or m != "area_km2")]
    headings = [text for m in measures for text in (MEASURE_TITLES[m], "Share")]

    def cells(amounts: Mapping[str, float]) -> list[HtmlNumber]:
        return [
            c
            for m in measures
            for c in (amount_cell(amounts[m], m), share_cell(amounts[m], total[m]))
        ]

    rows = [
        [f"At least {key} % of locations", *cells({m: summary[m][key] for m in measures})]
        for key in keys
    ]
    whole = "All that was computed" if "outside" in summary else "Whole map"
    rows += [["Weighted by probability", *cells(summary["weighted"])], [whole, *cells(total)]]
    if outside := summary.get("outside"):
        left_out = [
            cell for m in measures for cell in (amount_cell(outside[m], m), HtmlNumber("–"))
        ]
        rows.append(["Not computed (outside grid.within)", *left_out])
    yield element("h2", "Who is served")
    yield html_table(["", *headings], rows, "")

    colours = [shade.colour for shade in palette.factor_shades()[1:]]
    rows = [
        [Html(f'<i style="background:{colour}"></i>{escaped(_CAUSES[key])}'), *cells(amounts)]
        for colour, (key, amounts) in zip(colours, summary["unserved"].items(), strict=True)
    ]
    yield element("h2", f"Why the rest is not, at {keys[-1]} %")
    yield html_table(["Main cause", *headings], rows, "")

    sites, of_ground = run.job.study.transmitters, [m for m in measures if m != "road_km"]
    for scope in ("region", "transmitter"):
        if not (places := summary[f"by_{scope}"]):
            continue
        if len(places) > _MOST_ROWS:
            places = sorted(places, key=lambda place: -place[measures[0]][keys[0]])
        rows = []
        for place in places:
            row: list[Any] = [shortened(place["name"], 100)]
            if scope == "transmitter":
                site = sites[place["index"] - 1]
                row += [_value(site.frequency_mhz), _value(site.erp_kw)]
            for m in of_ground[:2]:
                row += [amount_cell(place[m][key], m) for key in keys]
            if scope == "region":
                row.append(share_cell(place[measures[0]][keys[-1]], place["total"][measures[0]]))
            rows.append(row)
        columns = [f"{MEASURE_TITLES[m]} at {key}\u00a0%" for m in of_ground[:2] for key in keys]
        yield element("h2", f"By {scope}")
        if scope == "region":
            noun = "people" if measures[0] == "population" else "land"
            columns = ["Region", *columns, f"Share of {noun} at {keys[-1]}\u00a0%"]
        else:
            yield element("p", "Each place is counted once, for its best server.", kind="note")
            columns = ["Transmitter", "MHz", "ERP, kW", *columns]
        yield html_table(columns, rows, "statistics.csv")


def _roads(run: Run) -> Iterable[str]:
    if not run.roads:
        return
    figures, gaps = run.figures, run.road_gaps.rows
    *keys, _ = figures["road_km"]
    headings = [
        "Length, km",
        *(t for key in keys for t in (f"Served at {key}\u00a0%, km", "Share")),
    ]
    groups = {"Class": "by_road_class", "Region": "by_region", "Road": "by_road"}
    for label, group in groups.items():
        rows = []
        for place in (place for place in figures[group] if place["road_km"]["total"]):
            km = place["road_km"]
            served = [
                c for k in keys for c in (amount_cell(km[k], "km"), share_cell(km[k], km["total"]))
            ]
            rows.append([shortened(place["name"], 100), amount_cell(km["total"], "km"), *served])
        if len(rows) > 1:
            yield element("h2", "Road by name" if label == "Road" else f"Road by {label.lower()}")
            yield html_table([label, *headings], rows, "roads.csv")
    yield element("h2", f"Gaps along roads, at {keys[-1]} %")
    if not gaps:
        yield element("p", "There are none.")
        return
    note = f"The longest of {len(gaps):,}. All are in road_gaps.csv and coverage.gpkg."
    rows = [
        [
            *(
                HtmlNumber(gap["rank"]),
                shortened(gap["road"], 100),
                amount_cell(gap["length_km"], "km"),
            ),
            *(
                _CAUSES[gap["cause"].replace(" ", "_")],
                HtmlNumber(f"{gap['lowest_pct']:.1f}&nbsp;%"),
            ),
            HtmlNumber(f"{gap['lat']:.4f}, {gap['lon']:.4f}"),
        ]
        for gap in run.road_summary["roads"]["longest_gaps"]
    ]
    yield element("p", note, kind="note") if len(gaps) > len(rows) else ""
    headings = ["", "Road", "Length, km", "Main cause", "Lowest probability", "Latitude, longitude"]
    yield html_table(headings, rows, "")


def _map_lines(run: Run, step: int) -> list[dict[str, Any]]:
    """Return the roads and the gaps, simplified. If they are too many, just the longest."""
    if not run.roads:
        return []
    import shapely

    gap = f"gap at {run.thresholds_percent[-1]:g} %"
    kinds = (
        ("road", run.roads.lines, palette.INK, 1),
        (gap, run.road_gaps.lines, palette.GAP_COLOUR, 3),
    )
    found = []
    for label, lines, colour, width_px in kinds:
        lines = shapely.simplify(lines, 0.2 * step, preserve_topology=False)
        lines = lines[np.argsort(-shapely.length(lines), kind="stable")]
        kept = lines[np.cumsum(shapely.get_num_coordinates(lines)) <= _MOST_ROAD_POINTS]
        paths = [shapely.get_coordinates(line).round(1).ravel().tolist() for line in kept]
        label += " (the longest only)" * (len(kept) < len(lines))
        found.append({"label": label, "colour": colour, "width": width_px, "paths": paths})
    return found


def _sourced(values: Mapping[str, Mapping[str, Any]]) -> Html:
    rows = [
        [_label(key), _value(entry["value"]), entry["source"] or "", _status(entry["status"])]
        for key, entry in values.items()
    ]
    return html_table(["", "Value", "Source", "Standing"], rows, "summary.json")


def _assumptions(summary: Mapping[str, Any]) -> Iterable[str]:
    yield element("h2", "Link budget")
    if len(budgets := summary["link_budgets"]) > _MOST_BUDGETS:
        note = f"The first {_MOST_BUDGETS} of {len(budgets)} frequencies. All are in summary.json."
        yield element("p", note, kind="note")
    for budget in budgets[:_MOST_BUDGETS]:
        frequency, field = _value(budget["frequency_mhz"]), f"{budget['min_field_dbuvm']:.1f}"
        yield element("h3", f"{frequency} MHz: a location needs {field} dB(µV/m)")
        yield _sourced(budget["terms"])
    if ratios := summary["protection_ratios"]:
        keys = ["wanted_mhz", "unwanted_system", "offset_mhz", "protection_ratio_db"]
        headings = ["Wanted, MHz", "Unwanted", "Offset, MHz", "Ratio, dB", "Transmitters"]
        if any(ratio.get("continuous_ratio_db") is not None for ratio in ratios):
            keys.append("continuous_ratio_db")
            headings[3:4] = "Tropospheric ratio, dB", "Steady ratio, dB"
        keys.append("transmitters")
        rows = [[*(_value(r[k]) for k in keys), r["source"], _status(r["status"])] for r in ratios]
        yield element("h2", "Protection ratios")
        yield html_table([*headings, "Source", "Standing"], rows, "summary.json")
    yield element("h2", "Assumptions")
    yield element(
        "p",
        "Second-hand values are quoted from a document that cites the standard. Unverified ones "
        "could not be checked against any source. Assumptions are fieldcast's own choices.",
        kind="note",
    )
    yield _sourced(summary["settings"])
    yield element("h2", "What was computed")
    rows = [
        [_label(f"{group}:_{key}"), _value(value)]
        for group in ("grid", "signals", "terrain")
        for key, value in (summary.get(group) or {}).items()
    ]
    yield html_table(["", "Value"], rows, "summary.json")
    if inputs := summary["inputs"]:
        rows = [[entry["path"], element("code", entry["sha256"] or "–")] for entry in inputs]
        yield element("h2", "Input files")
        yield html_table(["File", "SHA-256"], rows, "summary.json")


def map_json(run: Run | ServicesRun, layers: MapLayers, most_bytes: int) -> str:
    """Return the map as JSON that is safe inside a script element."""
    step = run.store.thinning_step(_LONGEST_PX)
    while True:
        text = json.dumps(
            _map_data(run, step) | {"layers": layers(step)},
            separators=(",", ":"),
            ensure_ascii=False,
        )
        text = text.replace("<", "\\u003c")
        size = len(text.encode())
        if size <= most_bytes or step >= run.store.thinning_step(1):
            return text
        step = max(step + 1, math.ceil(step * math.sqrt(size / most_bytes)))


def still_picture(store: Store, name: str, shades: Sequence[palette.Shade]) -> str:
    """Return a small JPEG as a data URL, for readers that run no scripts."""
    step = store.thinning_step(800)
    values, hillshade = store.thinned(name, step), store.thinned("hillshade", step)
    grey = basemap.greyed_out(store, step, hillshade)
    picture = Image.fromarray(palette.paint(values, shades, hillshade, grey))
    width_m, height_m = basemap.pixel_size_m(store.grid)
    size = (max(1, round(picture.width * width_m / height_m)), picture.height)
    buffer = io.BytesIO()
    picture.resize(size).save(buffer, "JPEG", quality=70)
    return "data:image/jpeg;base64," + base64.b64encode(buffer.getvalue()).decode()


def _map_data(run: Run | ServicesRun, step: int) -> dict[str, Any]:
    grid = run.store.grid
    hillshade = run.store.thinned("hillshade", step)
    nodes = np.linspace(0, 1, _LATTICE)
    lon, lat = grid.lonlat(*np.meshgrid(nodes * grid.width - 0.5, nodes * grid.height - 0.5))
    lon[:, 0] = np.unwrap(lon[:, 0], period=360)
    sites = [
        [site.name, site.is_wanted, round(site.col + 0.5, 2), round(site.row + 0.5, 2)]
        for site in sites_in_use(run.job)
        if -grid.width < site.col < 2 * grid.width and -grid.height < site.row < 2 * grid.height
    ]
    outside = None
    if INSIDE in run.store.dtypes:  # 1 where it was not computed, and 2 if that is shown in grey
        grey = basemap.greyed_out(run.store, step, hillshade)
        outside = _packed((run.store.thinned(INSIDE, step) == 0).astype(np.uint8) + grey)
    return {
        "width": grid.width,
        "height": grid.height,
        "step": step,
        "pixelM": basemap.pixel_size_m(grid),
        "lon": np.unwrap(lon, period=360).round(5).tolist(),
        "lat": lat.round(5).tolist(),
        "zeroCode": _ZERO_CODE,
        "seaColour": palette.SEA_COLOUR,
        "outside": outside,
        "outsideColour": palette.OUTSIDE_COLOUR,
        "remark": basemap.map_remark(run.job),
        "siteColours": [palette.INTERFERER_COLOUR, palette.WANTED_COLOUR],
        "lines": _map_lines(run, step) if isinstance(run, Run) else [],
        "sites": sites[:_MOST_SITES],
        "hillshade": _packed(np.where(hillshade == basemap.SEA, 0, hillshade // 4 * 4 + 2)),
    }


def _layer(run: Run, name: str, step: int) -> dict[str, Any]:
    note = _NOTES[name].format(run.thresholds_percent[-1])
    return map_layer(name, PREDICTED[name], run.store.thinned(name, step), run.shades(name), note)


def map_layer(
    name: str, raster: RasterSpec, values: NDArray, shades: Sequence[palette.Shade], note: str
) -> dict[str, Any]:
    if raster.is_category:
        # Coded by rank of area, so that the legend can stop after the first few.
        classes = palette.classify(values, shades)
        counts = np.bincount(classes.ravel(), minlength=len(shades))
        order = np.argsort(-counts, kind="stable") if name in INDEXES else np.arange(len(shades))
        codes = np.minimum(np.argsort(order), _MOST_NAMES)[classes]
        entries = [
            [i, shades[k].colour, shortened(shades[k].label, 60)] for i, k in enumerate(order)
        ]
        if len(entries) > _MOST_NAMES:
            entries[_MOST_NAMES:] = [[_MOST_NAMES, "#999999", "another transmitter"]]
    else:
        codes = _code(values)
        entries = [[int(_code(np.float32(s.low))), s.colour, s.label] for s in shades]
    return {
        "name": name,
        "title": raster.title,
        "note": note,
        "unit": raster.unit.replace("uV", "µV"),
        "shades": entries,
        "data": _packed(codes),
    }


def _code(values: Any) -> NDArray:
    # Rounding down keeps 94.99 out of the class that starts at 95.
    return np.clip(np.floor(values * np.float32(10)) + _ZERO_CODE, 0, 65535)


def _packed(codes: NDArray) -> str:
    """Deflate the differences between neighbours, all low bytes before all high bytes."""
    steps = np.diff(codes.astype(np.uint16).ravel(), prepend=np.uint16(0)).view(np.int16)
    folded = ((steps << 1) ^ (steps >> 15)).astype("<u2")  # 0, -1, 1, -2 become 0, 1, 2, 3
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    data = packer.compress(folded.view(np.uint8).reshape(-1, 2).T.tobytes()) + packer.flush()
    return base64.b64encode(data).decode()
