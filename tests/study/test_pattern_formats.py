"""One antenna, written in every format and layout, gives one pattern; doubts are named."""

import contextlib
import re

import numpy as np
import pytest

from fieldcast.study import Service, Study, Transmitter, radiation, read_transmitters
from fieldcast_base.errors import InputError

SITE = {"name": "A", "lon": 0, "lat": 0, "height_m": 30, "erp_kw": 1, "frequency_mhz": 600}
# Neither cut is symmetrical, so a mirrored reading shows. The beam is 2° down.
AZIMUTHS = range(0, 360, 10)
LOSS = {a: float(np.interp(a, [0, 90, 180, 270, 360], [0, 6, 20, 12, 0])) for a in AZIMUTHS}
BELOW = {d: min(25.0, 2.0 * abs(d - 2)) for d in range(-90, 91)}
ACROSS, DOWN = [0, -6, -20, -12], [-8, -4, 0, -8]  # at 0, 90, 180, 270; at -2, 0, 2, 6


def field(loss_db):
    return 10 ** (-loss_db / 20)


def rows(losses, value=lambda db: db, angle=lambda a: a, form="{:g},{:.7g}"):
    listed = sorted((angle(a), value(db)) for a, db in losses.items())
    return "".join(form.format(*row) + "\n" for row in listed)


def signed(azimuth):
    return (azimuth + 180) % 360 - 180


def up(depression):
    return -depression


def minus(db):
    return -db


def nsma(unit="DBI/DBR", value=minus, polarization="H/H", mhz=600, turn=0):
    across = rows(LOSS, value, lambda a: signed(a + turn), "{:g},{:.7g},")
    return (
        f"REVNUM:,NSMA WG16.99.050\nGUNITS:,{unit}\nMDGAIN:,12\nPATFRE:,{mhz}\nNUMCUT:,2\n"
        f"PATCUT:,AZ\nPOLARI:,{polarization}\nNUPOIN:,36 ! points\nFSTLST:,-180,170\n{across}"
        f"PATCUT:,EL\nPOLARI:,{polarization}\nNUPOIN:,181\nFSTLST:,-90,90\n{rows(BELOW, value, up)}"
    )


def edx(key=1, value=field, slices="1, 181\n0,\n"):
    return f"'Panel, 4 bays', 12.1, {key}\n{rows(LOSS, value)}999\n{slices}{rows(BELOW, value, up)}"


def msi(angle=lambda d: d % 360, value=lambda db: db):
    cuts = rows(LOSS, value, form="{} {}"), rows(BELOW, value, angle, "{} {}")
    return "NAME a\nHORIZONTAL 36\n{}VERTICAL 181\n{}".format(*cuts)


@pytest.fixture
def read(tmp_path):
    def read(text, file="a.txt", vertical=None, **keys):
        for key, name, content in (
            ("pattern", file, text),
            ("vertical_pattern", "v.txt", vertical),
        ):
            if content:
                keys[key] = tmp_path / name
                keys[key].write_text(content, "utf-8")
        site = Transmitter(**SITE | keys)
        warnings = Study(transmitters=[site], service=Service(system="DVB-T")).warnings
        beam = radiation(site)
        cuts = beam.horizontal_db[:720:180], beam.vertical_db[[880, 900, 920, 960]]
        return *(pytest.approx(cut.tolist(), abs=1e-3) for cut in cuts), "\n".join(warnings)

    return read


def advised(message):
    """Return the first setting that a message suggests."""
    return dict([re.search(r'(\w+) = "([\w-]+)"', str(message)).groups()])


BOTH_CUTS = {
    "msi": msi(),
    "edx field": edx(),
    "edx dB": edx(2, minus),
    "edx dBi": edx(2, lambda db: 12.1 - db),
    "edx with spaces": edx().replace(",", " "),
    "edx from a spreadsheet": edx().replace(",", ";").replace(".", ",").replace("\n", ";\n")[1:],
    "nsma": nsma() + "ENDFIL:,EOF\n",
    "nsma dBd": nsma("DBD/DBD", lambda db: 10 - db),
    "nsma linear": nsma("DBI/LIN", field),
    "nsma H and V": nsma().replace(":,AZ", ":,H").replace(":,EL", ":,V"),
    "nsma from a spreadsheet": nsma().replace(",", ";").replace(".", ","),
    "nsma with cross-polar cuts": nsma(polarization="H/V", turn=90) + nsma(),
}


@pytest.mark.parametrize("name", BOTH_CUTS)
def test_formats_with_both_cuts(read, name):
    assert read(BOTH_CUTS[name]) == (ACROSS, DOWN, "")


@pytest.mark.parametrize("end", ["", "999\n", "999\n0, 0\n"])
def test_an_edx_file_may_stop_after_its_azimuths(read, end):
    assert read(edx().partition("999\n")[0] + end) == (ACROSS, [0] * 4, "")


def test_the_edx_slice_in_the_main_beam_is_used(read):
    rear = "180\n" + rows(BELOW, lambda db: 0.1, up)
    across, down, warning = read(edx(slices=f"2, 181\n{rear}0\n"))
    assert (across, down) == (ACROSS, DOWN)
    assert "of 2 vertical slices, the one at 0°" in warning


def test_nsma_cuts_are_chosen_by_polarisation_and_frequency(read):
    text = nsma(mhz=500, turn=90) + nsma(mhz=620) + nsma(polarization="V/V", turn=180)
    across, _, warning = read(text)
    assert across == ACROSS
    assert "620 MHz and polarisation H" in warning
    assert read(text, frequency_mhz=510)[0] == [-12, 0, -6, -20]
    assert read(text, polarization="V")[0] == [-20, -12, 0, -6]


def test_splat_comments(read, tmp_path):
    (tmp_path / "a.el").write_text("0 0 ; tilt\n" + rows(BELOW, field, form="{} {} ; 1, 2"))
    text = "90.0 ; rotation\n" + rows(LOSS, field, form="{}\t{};note")
    assert read(text, "a.az") == ([-12, 0, -6, -20], DOWN, "")


VALUES = rows(LOSS, form="{1:g}")
TABLES = [
    *(
        f"{title}\n{VALUES}"
        for title in ("Liverpool", "Sutton Coldfield", "Field Farm", "Hill 9 kW")
    ),
    "plane:\tAzimuth\nelevation_angle:\t0.0 degree\npolarisation:\tVertical\ngain_dBi\t13\n"
    "dia\tResponse in dB\n" + rows(LOSS, minus, signed, "{}\t{}"),
    " E / Emax (voltage)\n Angle   Magnitude\n" + rows(LOSS, field, signed, "{}\t{}"),
    "Relative field, 602 MHz\nMaker: X\nAzimuth,Value\n" + rows(LOSS, field),
    "# azimuth, relative field\n" + rows(LOSS, field),
    "Azimuth,Level\ndeg,dB\n" + rows(LOSS),
    "Winkel;Dämpfung\n" + rows(LOSS, form="{};{}").replace(".", ","),
    "Azimuth,E/Emax\n(deg),(%)\n" + rows(LOSS, lambda db: 100 * field(db)),
    "Angles are counter-clockwise\nAngle,Loss\n" + rows(LOSS, angle=lambda a: -a % 360),
    "AZ,FIELDSTRENGTH\n" + rows(LOSS, field),
    "Field Azimuth\n" + rows(LOSS, field, form="{1} {0}"),
    f"Azimuth,{','.join(map(str, LOSS))}\nField,{','.join(str(field(v)) for v in LOSS.values())}",
    "Angle  Field  Angle  Field\n"
    + "".join(f"{a} {field(LOSS[a])} {a + 180} {field(LOSS[a + 180])}\n" for a in AZIMUTHS[:18]),
]


@pytest.mark.parametrize("text", TABLES, ids=lambda text: text[:20])
def test_tables_as_they_are_written(read, text):
    assert read(text) == (ACROSS, [0] * 4, "")


def test_the_clearest_of_several_columns_is_used(read):
    lines = (f"{a},{20 * field(db) ** 2},{field(db)},{13 - db}\n" for a, db in LOSS.items())
    across, _, warning = read("Angle,ERP (kW),Field,ERP (dBk)\n" + "".join(lines))
    assert across == ACROSS
    assert "columns not used: 'ERP (kW)', 'ERP (dBk)'" in warning


def kilowatts(db):
    return 20 * field(db) ** 2


@pytest.mark.parametrize(
    "text",
    [
        *(f"Azimuth,{h}\n{rows(LOSS, kilowatts)}" for h in ("kW", "PAR (kW)", "ERP_W", "Leistung")),
        *(f"Azimut;{h}\n{rows(LOSS, lambda db: 26 - db, form='{};{}')}" for h in ("Gewinn", "dBi")),
        "Azimuth,ERP (dBk)\n" + rows(LOSS, lambda db: -10 - db),
        "Azimuth,Field (mV/m)\n" + rows(LOSS, lambda db: 300 * field(db)),
        "Azimuth,Field (dBµV/m)\n" + rows(LOSS, lambda db: 70 - db),
        "Values in kW\n" + rows(LOSS, kilowatts, form="{1}"),
        msi(value=minus),
    ],
    ids=lambda text: text[:20],
)
def test_powers_and_gains_are_refused_with_advice_that_works(read, text):
    with pytest.raises(InputError) as refusal:
        read(text)
    across, _, warning = read(text, **advised(refusal.value))
    assert (across, warning) == (ACROSS, "")


@pytest.mark.parametrize("heading", ["", "Azimuth,Amplitude\n", "Azimuth,%\n"])
def test_percentages_with_a_null_are_refused(read, heading):
    text = heading + rows(LOSS | {200: 400}, lambda db: round(100 * field(db), 4))
    with pytest.raises(InputError, match=r"percent.*pattern_values"):
        read(text)
    assert read(text, pattern_values="field") == (ACROSS, [0] * 4, "")
    assert read(text, pattern_values="Power")[0] == [0, -3, -10, -6]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Suunta,Teho\n" + rows(LOSS, kilowatts), "power"),
        (rows(LOSS, lambda db: 26 - db), "gain"),
        ("Azimuth,Niveau\n" + rows(LOSS, lambda db: 20 - db), "gain"),
        (msi(value=field), "field"),
        ("Azimuth,Attenuation\n" + rows(LOSS, field), "field"),
        (edx(2, lambda db: db), "attenuation"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_values_that_may_be_back_to_front_are_doubted(read, text, values):
    assert "set pattern_values" in read(text)[2]
    across, _, warning = read(text, pattern_values=values)
    assert (across, warning) == (ACROSS, "")


def test_pattern_values_does_not_overrule_a_clear_file(read):
    across, _, warning = read(msi(), pattern_values="field")
    assert across == ACROSS
    assert "pattern_values has no effect" in warning


def first(count, **keys):
    return rows(dict(list(LOSS.items())[:count]), **keys)


@pytest.mark.parametrize(
    "text",
    [
        "azimuth,attenuation_db\n" + first(18),
        first(18),
        first(19, form="{} {}"),
        "HORIZONTAL\n" + first(12, form="{} {}"),
        "HORIZONTAL 19\n" + first(19, form="{} {}"),
        msi().partition(" 181")[0] + "\n" + "".join(f"{d} 1\n" for d in range(40)),
        f"'a', 1, 1\n{first(19, value=field)}",
        edx()[:-40].rpartition("\n")[0],
        nsma().rpartition("\n80,")[0],
        nsma().partition("PATCUT:,EL")[0],
    ],
    ids=lambda text: text[:12],
)
def test_half_a_pattern_is_refused(read, text):
    with pytest.raises(InputError, match="cut short"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows({a: db for a, db in LOSS.items() if not 100 < a < 200}), "between 100° and 200°"),
        ("0,0\n45,3\n90,6\n135,9\n180,20\n", "between 180° and 0°"),
        ("Azimuth,Loss\n" + rows(LOSS, lambda db: db + 9), "at least 9.0 dB down"),
        (rows({a: min(25, abs(signed(2 * a))) for a in range(360)}), "looks like a vertical one"),
    ],
)
def test_odd_horizontal_cuts_are_doubted(read, text, message):
    assert message in read(text)[2]


@pytest.mark.parametrize(
    "above",
    [
        "pattern_plane:\tElevation\nazimuth_angle:\t0.0 degree\ndia\tResponse in dB\n",
        "Vertical radiation pattern\nAngle,dB\n",
        "# VRP\n",
        "Angle,Elevation (dB)\n",
        "Elevation (deg),Relative gain (dB)\n",
    ],
)
def test_a_vertical_cut_is_never_taken_for_the_horizontal(read, above):
    text = above + rows(BELOW, minus, up, "{}\t{}" if "\t" in above else "{},{}")
    across, down, warning = read(text)
    assert (across, down) == ([0] * 4, DOWN)
    assert "give it as vertical_pattern" in warning
    assert read(VALUES, vertical=text, vertical_angles="up") == (ACROSS, DOWN, "")


def test_a_vertical_file_goes_with_36_attenuations_or_replaces_a_cut(read):
    text = "Depression,Field\n" + rows(BELOW, field)
    assert read(None, vertical=text, attenuations_db=[*LOSS.values()]) == (ACROSS, DOWN, "")
    assert read(msi(up), vertical=text) == (ACROSS, DOWN, "")
    assert read(None, vertical=nsma()) == ([0] * 4, DOWN, "")
    with pytest.raises(InputError, match=r"vertical_pattern: v.txt: .* horizontal cut"):
        read(None, vertical="Azimuth,Loss\n" + rows(LOSS))


@pytest.mark.parametrize("angle", [up, lambda depression: depression])
def test_a_table_with_no_rule_has_its_beam_tilted_down(read, angle):
    _, down, warning = read(None, vertical="Angle,Field\n" + rows(BELOW, field, angle))
    assert down == DOWN
    assert "which way its vertical angles count" in warning


def test_an_msi_cut_that_counts_from_the_zenith(read):
    text = msi(lambda depression: depression + 90)
    _, down, warning = read(text)
    assert down == DOWN
    assert read(text, **advised(warning)) == (ACROSS, DOWN, "")
    assert read(text, vertical_angles="down")[1:] == ([-25] * 4, "")


def test_a_radio_mobile_cut_that_counts_from_the_horizon(read):
    lines = [0] * 360 + [-BELOW.get(signed(angle), 25) for angle in range(360)]
    _, down, warning = read("\n".join(map(str, lines)))
    assert down == DOWN
    assert advised(warning) == {"vertical_angles": "down"}


def test_a_beam_that_points_up_is_doubted(read):
    text = msi(lambda depression: -depression % 360)
    assert "points 2° above the horizon" in read(text)[2]
    assert read(text, vertical_angles="up") == (ACROSS, DOWN, "")
    assert "88° above the horizon" in read(msi(lambda depression: depression + 270))[2]


def test_a_list_names_both_files_and_their_settings(tmp_path):
    (tmp_path / "h.csv").write_text("Azimuth,kW\n" + rows(LOSS, kilowatts))
    (tmp_path / "v.csv").write_text("Angle,Field\n" + rows(BELOW, field, up))
    (tmp_path / "a.csv").write_text(
        f"{','.join(SITE)},Pattern,Vertical pattern,Pattern values,Vertical angles\n"
        f"{','.join(map(str, SITE.values()))},h.csv,v.csv,power,UP\n"
    )
    listed = read_transmitters(tmp_path / "a.csv")
    beam = radiation(listed[0])
    assert (beam.horizontal_db[180], beam.vertical_db[920]) == pytest.approx((-6, 0), abs=1e-3)
    assert listed.warnings == ()


@pytest.mark.parametrize("name", ["msi", "edx field", "nsma"])
def test_a_file_cut_at_any_line_is_never_a_wrong_horizontal_cut(read, name):
    lines = BOTH_CUTS[name].splitlines(keepends=True)
    for count in range(1, 50):
        with contextlib.suppress(InputError):
            across, _, warning = read("".join(lines[:count]))
            assert across == ACROSS or warning


@pytest.mark.parametrize(
    ("title", "doubt"),
    [
        ("At depression angle 0.5", ""),
        ("# measured at 1 degree depression", ""),
        ("Hill (W)", ""),
        ("Power station in Kent", ""),
        ("See the other file for the vertical pattern", "read as azimuths"),
        ("# converted from anticlockwise", "counted clockwise"),
        ("# clockwise, not counter-clockwise", "counted clockwise"),
    ],
)
def test_a_remark_in_a_title_does_not_change_the_cut(read, title, doubt):
    across, _, warnings = read(f"{title}\nazimuth,attenuation_db\n{rows(LOSS)}")
    assert across == ACROSS
    assert doubt in warnings
    assert bool(doubt) == bool(warnings)


@pytest.mark.parametrize("title", ["Hill (W)", "Par (Cornwall)"])
def test_a_place_in_a_title_is_no_unit(read, title):
    assert read(f"{title}\n{rows(LOSS)}", "El_Paso.txt")[0] == ACROSS
    assert "vertical" not in read(f"{title}\n{rows(LOSS)}", "El_Paso.txt")[2]


@pytest.mark.parametrize(("way", "sign"), [("clockwise", 1), ("anticlockwise", -1)])
def test_the_heading_settles_which_way_azimuths_count(read, way, sign):
    table = rows(LOSS, angle=lambda a: sign * a % 360)
    across, _, warnings = read(f"Converted from anticlockwise\nazimuth ({way}),loss\n{table}")
    assert (across, warnings) == (ACROSS, "")


@pytest.mark.parametrize(
    ("value", "kind"), [(lambda db: 30 - db, "gain"), (lambda db: 100 * field(db), "field")]
)
def test_an_msi_file_of_gains_or_percentages(read, value, kind):
    assert "look like gains or percentages" in read(msi(value=value))[2]
    assert read(msi(value=value), pattern_values=kind) == (ACROSS, DOWN, "")


def test_a_nearly_flat_msi_file_is_no_field(read):
    text = "HORIZONTAL 4\n0 0\n90 0.5\n180 1\n270 0.5\nVERTICAL 4\n0 0\n90 0\n180 0\n270 0\n"
    assert read(text)[::2] == ([0, -0.5, -1, -0.5], "")
