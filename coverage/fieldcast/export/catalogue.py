"""The list of every file that a run can write, with the layers that each needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fieldcast.engine import LIMITING_FACTORS, Job
from fieldcast.export.records import plain
from fieldcast.study import Study
from fieldcast_base.errors import InputError, Problem, suggestion


@dataclass(frozen=True)
class RasterSpec:
    """The title, unit and data type of a raster layer. One with no unit holds categories."""

    title: str
    unit: str = ""
    dtype: str = "float32"

    @property
    def is_category(self) -> bool:
        return not self.unit

    @property
    def nodata(self) -> int:
        """The value of the pixels outside grid.within. 0 is a category of its own."""
        return {"uint8": 255, "uint16": 65535}.get(self.dtype, -9999)


PREDICTED = {
    "location_probability": RasterSpec("Location probability", "%"),
    "field_strength": RasterSpec("Field strength", "dB(uV/m)"),
    "margin": RasterSpec("Margin", "dB"),
    "usable_field": RasterSpec("Usable field strength", "dB(uV/m)"),
    "best_server": RasterSpec("Best server", dtype="uint16"),
    "worst_interferer": RasterSpec("Worst interferer", dtype="uint16"),
    "limiting_factor": RasterSpec("Limiting factor", dtype="uint8"),
}
INDEXES = ("best_server", "worst_interferer")
RECEIVED = "services_received"
RASTERS = PREDICTED | {
    RECEIVED: RasterSpec("Services received", "services", "uint8"),
    "hillshade": RasterSpec("Hillshade (0 is sea)", "1", "uint8"),
    "people_per_pixel": RasterSpec("People per pixel", "people"),
    "difference": RasterSpec("Change in location probability", "percentage points"),
}


def raster_of(name: str, transmitter_count: int = 0) -> RasterSpec:
    raster = RASTERS[name]
    if name in INDEXES and transmitter_count >= raster.nodata:
        return RasterSpec(raster.title, dtype="int32")
    return raster


def categories_of(name: str, job: Job) -> list[str]:
    """Return what each value of a raster stands for, from 0; nothing for a quantity."""
    if name in INDEXES:
        return ["none", *(plain(site.name) for site in job.study.transmitters)]
    return list(LIMITING_FACTORS) if name == "limiting_factor" else []


@dataclass(frozen=True)
class Product:
    """An output file, with the layers that it needs and the side files that go with it."""

    file: str
    layers: tuple[str, ...]
    companions: tuple[str, ...] = ()
    has_figures: bool = False  # then it also depends on [statistics]
    of_all_services: bool = False  # then it lies at the top of the folder, and not in each one's

    @property
    def stem(self) -> str:
        return self.file.partition(".")[0]

    @property
    def is_counted(self) -> bool:
        """Whether it shows the area and people served."""
        return self.has_figures and set(_COUNTED) <= set(self.layers)

    @property
    def files(self) -> tuple[str, ...]:
        return (self.file, *self.companions)


_RELIEF = ("ground_m", "sea")
_COUNTED = ("location_probability", "best_server", "limiting_factor", "sea")


def _tif(name: str, layers: tuple[str, ...], has_figures: bool = False) -> Product:
    categories = (f"{name}.tif.aux.xml",) if RASTERS[name].is_category else ()
    return Product(f"{name}.tif", layers, (*categories, f"{name}.qml"), has_figures)


def _shp(name: str, layers: tuple[str, ...]) -> Product:
    return Product(
        f"{name}.shp", layers, tuple(f"{name}.{end}" for end in ("shx", "dbf", "prj", "cpg", "qml"))
    )


_OF_ALL_SERVICES = [
    _tif(RECEIVED, ("location_probability",)),
    Product("services.csv", _COUNTED, (), True),
    Product("services.xlsx", _COUNTED, (), True),
    Product("coverage.qgz", _COUNTED, (), True),
    Product("map.png", ("location_probability", *_RELIEF)),
    Product("report.html", (*_COUNTED, *_RELIEF), (), True),
    Product("summary.json", _COUNTED, (), True),
]


def _products(study: Study, has_services: bool) -> list[Product]:
    """List what a full run of this study writes, in the order of writing."""
    served, by_server = ("location_probability",), ("location_probability", "best_server")
    formats = study.output.formats
    styles = ["contours.qml", "transmitters.qml"]
    products = [_tif(name, (name,)) for name in PREDICTED] + [_tif("hillshade", _RELIEF)]
    if study.statistics.population:
        products.append(_tif("people_per_pixel", (), True))
    if study.statistics.regions:
        styles.append("regions.qml")
    if study.statistics.roads:
        styles += ["roads.qml", "road_gaps.qml"]
        products += [Product(f"{name}.csv", _COUNTED, (), True) for name in ("roads", "road_gaps")]
        products.append(Product("roads.png", (*_COUNTED, "ground_m"), (), True))
    products += [
        _shp("service_area", served),
        _shp("server_areas", by_server),
        Product("coverage.gpkg", (*_COUNTED, "field_strength"), tuple(styles), True),
        Product("coverage.qgz", _COUNTED, (), True),
        Product("statistics.csv", _COUNTED, (), True),
        Product("map.png", (*served, *_RELIEF)),
    ]
    if "geojson" in formats:
        products.append(Product("service_area.geojson", served))
        products.append(Product("server_areas.geojson", by_server))
    if "kmz" in formats:
        products.append(Product("coverage.kmz", served))
    if "netcdf" in formats:
        products.append(Product("coverage.nc", tuple(PREDICTED)))
    products.append(Product("report.html", (*PREDICTED, *_RELIEF), (), True))
    products.append(Product("summary.json", _COUNTED, (), True))
    if has_services:
        products += [replace(product, of_all_services=True) for product in _OF_ALL_SERVICES]
    if study.grid.within:
        return [replace(product, layers=(*product.layers, "inside")) for product in products]
    return products


def choose_products(
    study: Study, only: Sequence[str] | None, has_services: bool = False
) -> list[Product]:
    products = _products(study, has_services)
    if only is None:
        return products
    stems = list(dict.fromkeys(product.stem for product in products))
    names = [name.strip() for name in ([only] if isinstance(only, str) else only) if name.strip()]
    if not names:
        raise InputError(Problem("--only names nothing", key="only", allowed=", ".join(stems)))
    for name in (name for name in names if name not in stems):
        reason = f"--only: there is no output {name!r}; {suggestion(name, stems)}"
        if name == "people_per_pixel":
            reason = "--only people_per_pixel needs population under [statistics]"
        elif name in ("roads", "road_gaps"):
            reason = f"--only {name} needs roads under [statistics]"
        raise InputError(Problem(reason, key="only", value=name))
    return [product for product in products if product.stem in names]
