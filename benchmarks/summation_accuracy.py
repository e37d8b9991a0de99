"""Each summation method's error against a plain Monte Carlo, and its relative cost."""

import time

import numpy as np

from fieldcast.summation.methods import METHODS, Summation

MIN_FIELD_DB = 50.0


def plain_monte_carlo(wanted_db, nuisance_db, min_field_db, rng, samples, noise_sigma_db=0.0):
    """Handbook section 3.3.3, with nothing shared with the product."""

    def power(levels_db, sigma_db):
        draws = rng.standard_normal((len(levels_db), samples), np.float32)
        levels = np.asarray(levels_db, np.float32)[:, None] + sigma_db * draws
        return np.exp(levels * np.float32(np.log(10) / 10)).sum(axis=0)

    unwanted = power([min_field_db], noise_sigma_db) + power(nuisance_db, 5.5)
    return 100 * np.mean(power(wanted_db, 5.5) >= unwanted)


def random_cases(count, samples, most_wanted=6, seed=1):
    """Yield (wanted, nuisance, percent), for results from 70 to 99.9 %."""
    rng = np.random.default_rng(seed)
    while count:
        spread_db = rng.choice([3, 10, 25])
        wanted = rng.uniform(52, 75) - rng.uniform(0, spread_db, rng.integers(1, most_wanted + 1))
        nuisance = rng.uniform(35, 62) - rng.uniform(0, spread_db, rng.integers(0, 7))
        if not 60 < plain_monte_carlo(wanted, nuisance, MIN_FIELD_DB, rng, 2000) < 99.95:
            continue
        percent = plain_monte_carlo(wanted, nuisance, MIN_FIELD_DB, rng, samples)
        if 70 < percent < 99.9:
            count -= 1
            yield wanted, nuisance, percent


def seconds_per_place(method, wanted_count):
    rng = np.random.default_rng(2)
    wanted, nuisance = (rng.uniform(40, 70, (n, 2048)).astype("f4") for n in (wanted_count, 6))
    times = []
    for _ in range(7):
        start = time.thread_time()
        Summation(method).assess(wanted.copy(), nuisance.copy(), MIN_FIELD_DB)
        times.append(time.thread_time() - start)
    return min(times) / 2048


def main():
    networks, lone_sites = (list(random_cases(1000, 400_000, most)) for most in (6, 1))
    print("| Method | Mean error | Largest error | Cost |\n|---|---|---|---|")
    for method in METHODS:
        lone = method == "simplified-multiplication"
        errors = []
        for wanted, nuisance, percent in lone_sites if lone else networks:
            rows = (levels.astype("f4").reshape(-1, 1) for levels in (wanted, nuisance))
            errors.append(abs(Summation(method).assess(*rows, MIN_FIELD_DB)[0][0] - percent))
        count = 1 if lone else 6
        cost = seconds_per_place(method, count) / seconds_per_place("t-lnm", count)
        print(f"| `{method}` | {np.mean(errors):.2f} | {max(errors):.2f} | {cost:.2g} |")


if __name__ == "__main__":
    main()
