"""Two multiplexes on the same two masts, over hills, with two districts and some villages."""

import json

from worlds import HOME, away, hills, square, write_raster

SERVICES = {
    "a-roof": {"network": "A"},
    "=b & 'roof' é!": {"network": "B"},
    "a-indoor": {"network": "A", "reception": "portable-indoor", "modulation": "QPSK"},
}
DISTRICTS = ["=1+2", "<b>_x0041_ é"]
VILLAGES = [(x, y, 100 + 10 * x + y) for x in range(-9, 10, 2) for y in range(-7, 8, 2)]


def write_inputs(folder):
    write_raster(folder / "dem.tif", hills(HOME), (9.6, 49.7, 10.4, 50.3), (200, 200))
    rows = ["name,network,lon,lat,height_m,erp_kw,channel"]
    for name, (lon, lat) in {"One": away(-6, 1), "Two": away(7, -2)}.items():
        rows += [f"{name} A,A,{lon},{lat},80,0.2,30", f"{name} B,B,{lon},{lat},80,0.01,40"]
    (folder / "sites.csv").write_text("\n".join(rows))
    rows = ["{},{},{}".format(*away(x + 0.2, y + 0.2), people) for x, y, people in VILLAGES]
    (folder / "people.csv").write_text("\n".join(["lon,lat,population", *rows]))
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[w, 49.92], [e, 49.92], [e, 50.08], [w, 50.08], [w, 49.92]]],
            },
        }
        for name, (w, e) in zip(DISTRICTS, [(9.85, 10), (10, 10.15)], strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    (folder / "districts.geojson").write_text(json.dumps(collection))


def _keys(table):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())


def write_study(folder, services=SERVICES, file="study.toml", name="Hills", grid=None, **service):
    """Write a study with these [[services]], and these more keys of [service] and [grid]."""
    if not (folder / "dem.tif").exists():
        write_inputs(folder)
    usual = {"crs": square(1, 1)["crs"], "bounds": [-12e3, -10e3, 12e3, 10e3], "resolution_m": 500}
    text = _keys({"name": name, "transmitters": "sites.csv"}) + '[terrain]\ndem = "dem.tif"\n'
    text += '[statistics]\npopulation = "people.csv"\nregions = "districts.geojson"\n'
    text += (
        f"[grid]\n{_keys(usual | (grid or {}))}[service]\n{_keys({'system': 'DVB-T'} | service)}"
    )
    text += "".join(f"[[services]]\n{_keys({'name': n} | keys)}" for n, keys in services.items())
    (folder / file).write_text(text, "utf-8")
    return folder / file


def contents(folder):
    """Return every file and folder that is not work in hand, with the bytes of each file."""
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
        if ".fieldcast-work" not in path.parts
    }
