"""How a transmitter's power varies with direction."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fieldcast.study.transmitter import AZIMUTHS_DEG, Transmitter


class Radiation(NamedTuple):
    horizontal_db: NDArray[np.float32]
    tilt_deg: NDArray[np.float32]
    vertical_db: NDArray[np.float32]


def radiation(transmitter: Transmitter) -> Radiation | None:
    if not transmitter.attenuations_db:
        return None
    turned = np.linspace(0, 360, 721) - transmitter.azimuth_deg
    loss = np.interp(turned, AZIMUTHS_DEG, transmitter.attenuations_db, period=360)
    return Radiation(-loss.astype(np.float32), np.zeros(721, "f4"), np.zeros(1801, "f4"))
