"""The receiver's error against a plain Monte Carlo, with shared masts and with overload."""

from typing import NamedTuple

import numpy as np

import fieldcast
from fieldcast.engine import Fields, Network, NetworkReceivers, compute_layers, resolve_criteria

MIN_FIELD_DB, SIGMA_DB, RATIO_DB, NEVER_DB = 50.0, 5.5, -30.0, 1000.0


class Case(NamedTuple):
    """Median fields, each with the number of its mast. An interferer also has its threshold."""

    wanted: list[tuple[int, float]]
    interferers: list[tuple[int, float, float]]
    attenuator_db: float = 0
    entry_sigma_db: float = 0


def plain_monte_carlo(case, rng, samples):
    """Draw one fade for each mast, and let each location attenuate as far as it must and may."""
    masts = 1 + max(signal[0] for signal in [*case.wanted, *case.interferers])
    fades_db = SIGMA_DB * rng.standard_normal((masts, samples), np.float32)
    fades_db += case.entry_sigma_db * rng.standard_normal(samples, np.float32)
    wanted = sum(10 ** ((db + fades_db[mast]) / 10) for mast, db in case.wanted)
    nuisance, attenuation_db = 0, np.zeros(samples)
    for mast, db, threshold_db in case.interferers:
        nuisance += 10 ** ((db + RATIO_DB + fades_db[mast]) / 10)
        attenuation_db = np.maximum(attenuation_db, db + fades_db[mast] - threshold_db)
    works = wanted >= 10 ** ((MIN_FIELD_DB + attenuation_db) / 10) + nuisance
    return 100 * np.mean(works & (attenuation_db <= case.attenuator_db))


def predicted(case, method="t-lnm"):
    """Return the layers that the engine's receiver gives for these fields."""
    signals, members = [*case.wanted, *case.interferers], len(case.wanted)
    usual = {"lat": 50, "height_m": 50, "erp_kw": 1, "frequency_mhz": 602}
    sites = [
        fieldcast.Transmitter(name=str(i), lon=signal[0], protection_ratio_db=RATIO_DB, **usual)
        for i, signal in enumerate(signals)
    ]
    service = fieldcast.Service(
        system="DVB-T",
        antenna="none",
        min_field_dbuvm=MIN_FIELD_DB,
        attenuator_db=case.attenuator_db,
        entry_sigma_db=case.entry_sigma_db,
    )
    model, roles = fieldcast.Model(summation=method), (range(members), range(members, len(sites)))
    setup = NetworkReceivers(Network(sites, model, resolve_criteria(service), *roles))
    _, (receiver,) = setup.receivers(setup.unpruned)
    receiver.ratios.overload_dbuvm[:] = [signals[i][2] for i in receiver.signal_indices[members:]]
    levels_db = np.array([[signal[1]] for signal in signals], np.float32)
    fields = Fields(levels_db, levels_db, 0 * levels_db, 0 * levels_db)
    found = compute_layers([receiver], fields, ["location_probability", "margin"], 95)
    return {name: float(values[0]) for name, values in found.items()}


def shared_masts(rng):
    """Up to six wanted signals and eight interferers, spread at random over six masts."""
    spread_db, top_db = rng.choice([3, 10, 25]), rng.uniform(52, 85)
    wanted = [
        (rng.integers(4), top_db - rng.uniform(0, spread_db)) for _ in range(rng.integers(1, 7))
    ]
    top_db += rng.uniform(-25, 0) - RATIO_DB
    interferers = [
        (rng.integers(6), top_db - rng.uniform(0, spread_db), NEVER_DB)
        for _ in range(rng.integers(1, 9))
    ]
    return Case(wanted, interferers)


def overload(rng):
    """One or two signals near their thresholds, which lie 40 to 65 dB over the minimum field."""
    attenuator_db, threshold_db = rng.choice([0, 10, 50]), MIN_FIELD_DB + rng.uniform(40, 65)
    strong_db = threshold_db + rng.uniform(-12, attenuator_db)
    top_db = strong_db + RATIO_DB + rng.uniform(0, 30)
    wanted = [(mast, top_db - rng.uniform(0, 10)) for mast in range(rng.integers(1, 3))]
    interferers = [
        (rng.integers(4), strong_db - rng.uniform(0, 6), threshold_db)
        for _ in range(rng.integers(1, 3))
    ]
    return Case(wanted, interferers, attenuator_db, rng.choice([0, 6]) * (attenuator_db == 0))


def errors(make_case, count, samples, seed=1):
    """Return the errors in points, for cases whose true result is from 70 to 99.9 %."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < count:
        case = make_case(rng)
        if 60 < plain_monte_carlo(case, rng, 2000) < 99.95:
            percent = plain_monte_carlo(case, rng, samples)
            if 70 < percent < 99.9:
                found.append(predicted(case)["location_probability"] - percent)
    return np.abs(found)


def main():
    print("| Cases | Mean error | Largest error |\n|---|---|---|")
    for label, make_case in (("Shared masts", shared_masts), ("Overload", overload)):
        found = errors(make_case, 200, 400_000)
        print(f"| {label} | {found.mean():.2f} | {found.max():.2f} |")


if __name__ == "__main__":
    main()
