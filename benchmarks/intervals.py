"""How often the 95 % intervals hold the truth, over 200 seeded recordings for each kind of noise."""

from benchmarks.measuring import show
from tests.calibration.trials import coverage


def main():
    for forced in (False, True):
        for noise, correlation_s in (("white", 0), ("coloured", 0.3)):
            show(f"{'forced' if forced else 'decay'}, {noise} noise", **coverage(200, correlation_s, forced))


if __name__ == "__main__":
    main()
