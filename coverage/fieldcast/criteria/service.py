"""The study's [service] table."""

from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from fieldcast.criteria.checked import CheckedModel


def _key(description: str, low: float | None = None, high: float | None = None) -> Any:
    return Field(default=None, description=description, ge=low, le=high)


class Service(CheckedModel):
    """[service]: the wanted service. Every key but `system` has a sourced default.

    Which names and modes a system allows is checked when the study is checked or predicted.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    network: str | None = _key("The wanted network; may be left out if there is only one.")
    system: str = Field(description="The wanted system, such as DVB-T, ATSC, T-DAB, FM or G/PAL.")
    channel_plan: str | None = _key("What channel numbers mean.")
    sfn: bool | None = _key("False: transmitters stand alone, unless they share an sfn label.")

    bandwidth_mhz: float | None = _key("Channel width.", 0.1, 20)
    modulation: str | None = _key("Constellation, such as 64QAM.")
    code_rate: str | None = _key("Inner code rate, such as 2/3; for AT-DMB, the turbo rate.")
    fft: str | None = _key("FFT size, such as 8k.")
    guard_interval: str | None = _key("Such as 1/4; PN420 for DTMB; GI5 for ATSC3.")
    pilot_pattern: str | None = _key("DVB-T2: PP1 to PP8.")
    extended_carriers: bool | None = _key("DVB-T2: extended carrier mode.")
    mpe_fec_rate: str | None = _key("DVB-H: link-layer code rate, such as 3/4.")
    segments: int | None = _key("ISDB-Tmm: 1, 3 or 13.")
    layer: str | None = _key("AT-DMB: base or enhancement.")
    constellation_ratio: float | None = _key("AT-DMB: 1.5, 2, 2.5 or 3.")
    protection_level: str | None = _key("T-DAB: the EEP level, 1A to 4A or 1B to 4B.")
    sound: str | None = _key(
        "The sound to protect. FM: stereo or mono. Analogue television: mono, nicam, a2 or none."
    )
    deviation_khz: float | None = _key("FM: the wanted signal's peak deviation, 75 or 50.")
    echo_limit_us: float | None = _key("Tp, beyond which an echo only interferes.", 0, 10_000)

    reception: str | None = _key(
        "fixed, portable-outdoor, portable-indoor, mobile, handheld-outdoor, handheld-indoor "
        "or handheld-vehicle."
    )
    channel_model: str | None = _key("gauss, rice or rayleigh; follows the reception.")
    diversity: bool | None = _key("Antenna diversity, where a source tabulates it.")
    building: str | None = _key(
        "Indoors: ground-floor, first-floor or upper-floor; or easy, medium or hard to enter."
    )
    environment: str | None = _key(
        "Man-made noise: urban, suburban or rural. FM: rural, urban or large-city."
    )
    antenna: str | None = _key("The receiving antenna's directivity: bt419, oet69, bs599 or none.")
    polarization_discrimination_db: float | None = _key(
        "Against the opposite polarisation, in place of the antenna's directivity.", 0, 60
    )

    receiver_height_m: float | None = _key(
        "Predict at this height above ground, in place of 10 m and a height loss.", 1, 3000
    )
    attenuator_db: float | None = _key(
        "The most that an installation may attenuate a strong input; 0 is none.", 0, 100
    )

    preset: str | None = _key("Link budget, such as bt2036, bt1368, handbook-2002 or RPC1.")
    min_field_dbuvm: float | None = _key(
        "Field at 10 m, or at receiver_height_m, that just serves a location: all losses in, "
        "no location correction.",
        -50,
        200,
    )
    cn_db: float | None = _key("Required C/N; also the ratio against late echoes.", -30, 80)
    sigma_db: float | None = _key("Spread of the field over locations.", 0.1, 20)
    noise_figure_db: float | None = _key("Receiver noise figure.", 0, 30)
    antenna_gain_dbd: float | None = _key("Receiving antenna gain over a dipole.", -40, 40)
    feeder_loss_db: float | None = _key("Loss from antenna to receiver.", 0, 30)
    man_made_noise_db: float | None = _key("Allowance for man-made noise.", 0, 40)
    height_loss_db: float | None = _key("Loss from 10 m down to the antenna.", 0, 40)
    entry_loss_db: float | None = _key("Mean loss into a building or vehicle.", 0, 50)
    entry_sigma_db: float | None = _key("Spread of that loss.", 0, 20)

    rules: str | None = _key("current, or 0.1 for the planning values of release 0.1.0.")
    protection_ratios: Path | None = _key("A CSV of your own ratios, which come before ours.")
    offset_tolerance_mhz: float | None = _key(
        "How far beyond a tabulated offset its ratio is assumed to hold.", 0, 1
    )
    edition: str | None = _key("Ratios to prefer: current, 1998, or the bt2036 receiver targets.")
    tuner: str | None = _key("can or silicon; comb-filter or no-comb-filter for ATSC.")
    can_tuner_percent: float | None = _key("Share of can tuners; the rest are silicon.", 0, 100)
    receiver_percentile: int | None = _key("Percent of receivers to protect: 90 or 50.")
    lte_load_percent: int | None = _key("Traffic load of LTE base stations: 0, 50 or 100.")
    lte_aclr_db: float | None = _key("Leakage ratio of LTE handsets into the channel.", 0, 150)
    dab_blocks: int | None = _key("T-DAB blocks inside a 7 MHz DVB-T channel: 1 to 4.")
