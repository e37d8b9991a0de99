"""The report on all the services of a study. Each one's own report has its assumptions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fieldcast.export.catalogue import PREDICTED, RASTERS, RECEIVED
from fieldcast.export.records import shortened
from fieldcast.export.report import (
    MEASURE_TITLES,
    Html,
    amount_cell,
    card,
    element,
    escaped,
    html_table,
    map_layer,
    share_cell,
    write_page,
)
from fieldcast.export.services_run import OWN, ServicesRun, level_text, main_key
from fieldcast.export.storage.reading import in_service

_PERCENT = "location_probability"


def write_services_report(run: ServicesRun, path: Path) -> None:
    def layers(step: int) -> list[dict[str, Any]]:
        count = replace(RASTERS[RECEIVED], unit="")  # so that its classes are shown by name
        note = f"How many of the services reach {run.threshold_text}."
        found = [map_layer(RECEIVED, count, run.store.thinned(RECEIVED, step), run.shades, note)]
        for number, (name, each) in enumerate(run.runs.items(), 1):
            raster, percent = (
                replace(PREDICTED[_PERCENT], title=name),
                each.store.thinned(_PERCENT, step),
            )
            note = "The share of locations in each pixel that receive this service."
            found.append(
                map_layer(f"service_{number}", raster, percent, each.shades(_PERCENT), note)
            )
        return found

    write_page(run, path, _headline(run.summary), _sections(run), layers, RECEIVED, run.shades)


def _headline(summary: Mapping[str, Any]) -> str:
    cards = []
    for mode, group in {"": summary["all_services"], **summary["by_reception"]}.items():
        key, services = main_key(group), f"{len(group['services'])} {mode}".strip()
        cards.append(card(f"All {services} services, at {level_text(key)}", group, key, summary))
    return element("div", *cards, kind="cards")


def _sections(run: ServicesRun) -> Iterator[str]:
    summary, columns = run.summary, run.columns
    total = summary["total"]
    measures = [m for m in MEASURE_TITLES if m in total and m != "area_km2"]
    headings = [text for m in measures for text in (MEASURE_TITLES[m], "Share")]

    def cells(amounts: Mapping[str, float]) -> list[Html]:
        return [
            c
            for m in measures
            for c in (amount_cell(amounts[m], m), share_cell(amounts[m], total[m]))
        ]

    def linked(name: str) -> str:
        page = in_service(name, "report.html")
        return Html(f'<a href="{quote(page)}">{escaped(name)}</a>') if page in run.files else name

    rows = []
    for name, figures in columns.items():
        key, described = main_key(figures), summary["services"].get(name, {})
        row = [linked(name), *(described.get(k) or "" for k in ("network", "system", "reception"))]
        row += ["each its own" if key == OWN else f"{key} %"]
        rows.append([*row, *cells({m: figures[m][key] for m in measures})])
    yield element("h2", "Who is served")
    yield element(
        "p",
        "Each service's own report says why the rest is not, and what was assumed.",
        kind="note",
    )
    yield html_table(
        ["Service", "Network", "System", "Reception", "Locations", *headings], rows, ""
    )

    if regions := summary["all_services"]["by_region"]:
        for measure in measures:
            rows = [
                [
                    shortened(region["name"], 100),
                    amount_cell(region["total"][measure], measure),
                    *(
                        share_cell(
                            each["by_region"][i][measure][main_key(each)], region["total"][measure]
                        )
                        for each in columns.values()
                    ),
                ]
                for i, region in enumerate(regions)
            ]
            yield element(
                "h2",
                f"Share of {MEASURE_TITLES[measure].partition(',')[0].lower()} served, by region",
            )
            yield html_table(["Region", MEASURE_TITLES[measure], *columns], rows, "services.csv")

    rows = [
        [Html(f'<i style="background:{shade.colour or "#f2f2f2"}"></i>{shade.label}'), *cells(each)]
        for shade, each in zip(run.shades, summary[RECEIVED], strict=True)
    ]
    yield element("h2", f"How many services are received, at {run.threshold_text}")
    yield html_table(["Services", *headings], rows[::-1], "")
