"""Protecting analogue television: its sound as well as its picture, under two kinds of fading."""

from dataclasses import replace

from fieldcast.criteria.curves import load_curves
from fieldcast.criteria.data import holds, status_of
from fieldcast.criteria.readings import amended
from fieldcast.criteria.tabulated import Pair
from fieldcast.criteria.types import Protection, weakest

UNKNOWN_CONTINUOUS_EXCESS_DB = 10.0  # ITU-R BT.1368 (1998) Annex 2 §2.1


def with_continuous(protection: Protection) -> Protection:
    if protection.continuous_ratio_db is not None:
        return protection
    note = "continuous is 10 dB more, ITU-R BT.1368 (1998) Annex 2 §2.1"
    continuous_db = protection.ratio_db + UNKNOWN_CONTINUOUS_EXCESS_DB
    return replace(amended(protection, note, "itu"), continuous_ratio_db=continuous_db)


def _continuous_db(protection: Protection) -> float:
    assert protection.continuous_ratio_db is not None
    return protection.continuous_ratio_db


def _left_blank(pair: Pair) -> bool:
    return any(
        not curve.row["ratio_db"]
        and pair.unwanted.is_in(curve.row["unwanted"])
        and holds(curve.row["when"], pair.keys)
        for curve in load_curves("sound")
    )


def with_sound(vision: Protection, pair: Pair, offset_mhz: float) -> Protection:
    """Return the strictest of the vision and sound ratios, ITU-R BT.1368-10 §2."""
    worst = with_continuous(vision)
    for carrier in pair.mode.rows("sound_carriers"):
        name, below_db = carrier["carrier"], float(carrier["below_vision_db"])
        sound_pair = pair.having(f"carrier={name}")
        channels = replace(pair.channels, above_vision_mhz=float(carrier["above_vision_mhz"]))
        sound = sound_pair.ratio_from("sound", channels, offset_mhz)
        if sound is None:
            if _left_blank(sound_pair):
                caution = f"no source gives a ratio for {name} sound, so it is not protected"
                worst = replace(worst, warnings=(*worst.warnings, caution))
            continue
        # Sound ratios refer to the sound carrier, and predicted fields to the vision carrier.
        note = f"{below_db:+g} dB for the carrier's level, {carrier['source']}"
        sound = amended(sound, note, status_of(carrier), below_db) if below_db else sound
        sound = with_continuous(sound)
        if sound.ratio_db > worst.ratio_db or _continuous_db(sound) > _continuous_db(worst):
            worst = replace(
                worst,
                ratio_db=max(sound.ratio_db, worst.ratio_db),
                continuous_ratio_db=max(_continuous_db(sound), _continuous_db(worst)),
                source=f"{name} sound: {sound.source} | raised from {worst.source}",
                status=weakest([worst.status, sound.status]),
            )
    return worst
