"""The orders of the docs' examples over many seeds, and recoveries beside an exponential by SciPy's curve_fit.

A FRAP table, such as a microscope's export, may be given as an argument; its odd samples are then held out.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit
from scipy.signal import lfilter
from scipy.special import i0e, i1e

import imgreal
from imgreal.io.tables import read_table
from imgreal.realization.curves.bleach import find_bleach
from imgreal.realization.impulse import realize_recovery

SEEDS = 100
TWO_RATES = np.r_[np.arange(40) * 0.1, 4 + np.arange(60)]
RECOVERIES = {
    "one exponential": lambda t: 800 - 500 * np.exp(-t / 4),
    "two exponentials": lambda t: 800 - 300 * np.exp(-t / 0.8) - 200 * np.exp(-t / 10),
    "diffusion into a disk": lambda t: 300 + 500 * (i0e(4 / (t + 1e-9)) + i1e(4 / (t + 1e-9))),
}


def as_text(values):
    return np.array([float(f"{value:.6g}") for value in values])


def bleach(rng):
    t = np.arange(300) * 0.5
    curve = 600 * np.exp(-t / 4) + 300 * np.exp(-t / 30) + 100 + rng.normal(0, 2, t.size)
    return imgreal.realize_impulse(as_text(curve)).order == 2


def frap(rng):
    curve = np.r_[np.full(10, 1000), RECOVERIES["one exponential"](TWO_RATES)] + rng.normal(0, 10, 110)
    start = find_bleach(curve[:, None]).start
    return start == 10 and realize_recovery(as_text(curve[10:]), times=TWO_RATES).order == 1


def stage(rng):
    volts, pole = np.repeat(rng.uniform(0, 10, 400), 10), np.exp((-40 + 2j * np.pi * 120) / 2000)
    a = np.poly([pole, pole.conjugate()])
    position = 25 + lfilter([0, 8 * a.sum()], a, volts) + rng.normal(0, 0.2, volts.size)
    return imgreal.realize_input_output(as_text(volts), as_text(position)).order == 2


def pattern(rng):
    y, x = np.mgrid[:256, :256] * 0.065
    wave = 2 * np.pi * (x * np.cos(np.radians(30)) + y * np.sin(np.radians(30))) / 0.42
    return imgreal.realize_commuting(rng.poisson(50 + 20 * np.cos(wave))).order == 3


def held_out(times, curve):
    """The squared errors of imgreal and of curve_fit on the odd samples, from the even ones."""

    def exponential(t, amplitude, rate, plateau):
        return amplitude * np.exp(-rate * t) + plateau

    times, known = times - times[0], np.arange(len(curve)) % 2 == 0
    ours = imgreal.realize_impulse(np.where(known, curve, np.nan), times=times).fitted
    guess = curve[0] - curve[-1], 10 / times[-1], curve[-1]
    peer = exponential(times, *curve_fit(exponential, times[known], curve[known], guess, maxfev=10_000)[0])
    return [np.mean((each - curve)[~known] ** 2) for each in (ours, peer)]


def orders():
    for example in (bleach, frap, stage, pattern):
        right = sum(example(np.random.default_rng(seed)) for seed in range(SEEDS))
        print(f"{example.__name__}: the stated order for {right} of {SEEDS} seeds", flush=True)


def recoveries():
    for name, truth in RECOVERIES.items():
        for noise in (10, 50):
            curves = (np.random.default_rng(seed).normal(truth(TWO_RATES), noise) for seed in range(30))
            errors = np.array([held_out(TWO_RATES, curve) for curve in curves])
            ours, peer = np.sqrt(errors.mean(axis=0))
            worst = np.sqrt(errors[:, 0] / errors[:, 1]).max()
            print(f"{name}, noise {noise}: {ours / peer:.3f} of curve_fit's error, at worst {worst:.3f}", flush=True)


def measured(path):
    table = read_table(path)
    values = table.take(table.data, gaps=True).reshape(len(table.clock.values), -1)
    found = find_bleach(values)
    ours, peer = np.sqrt(held_out(table.clock.times()[found.start :], values[found.start :, found.outputs[0]]))
    print(f"{path.name}: {ours / peer:.3f} of curve_fit's error")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        measured(Path(name))
    recoveries()
    orders()
