"""The planning values of one wanted channel, in the form that the kernels read."""

import math

import numpy as np

from fieldcast.criteria import Antenna
from fieldcast.engine.network import Network, WantedChannel, frequency_mhz
from fieldcast.engine.reception import kernels
from fieldcast.summation import echoes
from fieldcast.summation.methods import Summation
from fieldcast.summation.overload import OverloadRules
from fieldcast.summation.sums import ABSENT_DB
from fieldcast_base.vector_math import Floats, f32


class ChannelCriteria:
    """The planning values of one wanted channel, as arrays. Ratios follow `indices`."""

    def __init__(self, network: Network, channel: WantedChannel) -> None:
        model, receiver, criteria = network.model, channel.receiver, network.criteria
        self.channel = channel
        self.indices = np.array(list(channel.protections), np.int32)  # positions in the list
        self.curves_db = _antenna_curves_db(receiver.antenna) if receiver.antenna else None
        self.gains = f32([] if self.curves_db is None else 10 ** (-self.curves_db / 10))
        self.ratios = _ratios(network, channel)
        self.summation = Summation(
            model.summation,
            criteria.sigma_db,
            receiver.entry_sigma_db,
            model.lnm_k,
            model.monte_carlo_samples,
            model.seed,
            noise_is_factor=model.min_field_rule == "factor",
        )
        self.overload = OverloadRules(
            attenuator_db=f32(criteria.attenuator_db),
            sigma_db=f32(criteria.sigma_db),
            entry_sigma_db=f32(receiver.entry_sigma_db),
            min_field_db=f32(receiver.min_field_dbuvm),
            is_step=model.overload == "step",
        )
        self.demodulator = None
        if criteria.timing:
            timing = criteria.timing
            self.demodulator = echoes.Demodulator(
                useful_us=f32(timing.useful_us),
                guard_us=f32(timing.guard_us),
                limit_us=f32(max(timing.limit_us, timing.guard_us)),
                strategy=echoes.STRATEGIES.index(model.fft_window),
                threshold=f32(10 ** (-model.window_threshold_db / 10)),
                cn_db=f32(criteria.cn_db),
                min_field_db=f32(receiver.min_field_dbuvm),
            )


def _antenna_curves_db(antenna: Antenna) -> Floats:
    same_db, stated_db = np.array(antenna.discrimination_db), antenna.opposite_polarization_db
    opposite_db = same_db if stated_db is None else np.full_like(same_db, stated_db)
    # A mixed signal is half of each, as under GE06.
    half_db = -10 * np.log10((10 ** (-same_db / 10) + 10 ** (-opposite_db / 10)) / 2)
    curves_db = np.array([same_db, opposite_db, half_db], np.float32)
    return curves_db[kernels.CURVE_FOR.T].reshape(len(kernels.POLARIZATIONS), -1)


def _ratios(network: Network, channel: WantedChannel) -> kernels.RatioArrays:
    protections, to_dbm = list(channel.protections.values()), channel.receiver.dbm_minus_dbuvm
    points = max((len(p.by_wanted_level) for p in protections), default=0) or 1
    bend_dbuvm = np.zeros((len(protections), points), np.float32)
    bend_slopes = np.zeros((len(protections), points - 1), np.float32)
    tropospheric_db, steady_db, overload_dbuvm = np.empty((3, len(protections)), np.float32)
    for i, (index, protection) in enumerate(channel.protections.items()):
        continuous_db, overload_dbm = protection.continuous_ratio_db, protection.overload_dbm
        tropospheric_db[i], steady_db[i] = (
            protection.ratio_db,
            ABSENT_DB if continuous_db is None else continuous_db,
        )
        # An antenna of the same gain gathers less power from a field of higher frequency.
        aperture_db = 20 * math.log10(
            channel.frequency_mhz / frequency_mhz(network.transmitters[index])
        )
        overload_dbuvm[i] = (
            kernels.NEVER_DBUVM if overload_dbm is None else overload_dbm - to_dbm - aperture_db
        )
        if protection.by_wanted_level:
            levels_dbm, ratios_db = np.array(protection.by_wanted_level).T
            tropospheric_db[i] = ratios_db[0]
            bend_dbuvm[i] = levels_dbm[-1] - to_dbm
            bend_dbuvm[i, : levels_dbm.size] = levels_dbm - to_dbm
            bend_slopes[i, : levels_dbm.size - 1] = np.diff(ratios_db) / np.diff(levels_dbm)
    return kernels.RatioArrays(tropospheric_db, steady_db, overload_dbuvm, bend_dbuvm, bend_slopes)
