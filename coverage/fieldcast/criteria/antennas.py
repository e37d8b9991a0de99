"""The receiving antenna's discrimination."""

import math

from fieldcast.criteria.terms import Terms
from fieldcast.criteria.types import Antenna

ANGLES_DEG = range(181)


def receiving_antenna(terms: Terms) -> Antenna | None:
    front_to_back_db = terms.get("antenna_front_to_back_db")
    opposite_db = terms.get("polarization_discrimination_db")
    if front_to_back_db is None:
        return None if opposite_db is None else Antenna((0.0,) * len(ANGLES_DEG), opposite_db)
    power = terms.get("antenna_cosine_power")
    if power is None:  # ITU-R BT.419-3 Figure 1: linear in dB between two angles
        start_deg, end_deg = terms["antenna_main_lobe_deg"], terms["antenna_back_lobe_deg"]
        slope = front_to_back_db / (end_deg - start_deg)
        curve_db = [slope * (angle_deg - start_deg) for angle_deg in ANGLES_DEG]
    else:  # FCC OET Bulletin 69: the relative field is a power of the cosine
        curve_db = [
            -20 * power * math.log10(math.cos(math.radians(min(angle_deg, 89))))
            for angle_deg in ANGLES_DEG
        ]
    return Antenna(tuple(min(max(0.0, db), front_to_back_db) for db in curve_db), opposite_db)
