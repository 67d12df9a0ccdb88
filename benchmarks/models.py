"""The impulse and io models beside python-control and nfoursid, and the memory of the two large cases.

Every method gets the same data and the true order. Errors are medians over the systems, against the true system.
"""

import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from measure import IMGREAL, call_seconds, process_cost
from scipy.linalg import block_diag

from imgreal.models.lti import LTI
from imgreal.realization.impulse import realize_impulse
from imgreal.realization.input_output import realize_input_output

ORDER, SYSTEMS, NOISE = 6, 9, 0.01


def random_system(rng, channels):
    poles = rng.uniform(0.85, 0.98, 3) * np.exp(1j * (np.array([0.4, 1.2, 2.2]) + rng.uniform(-0.2, 0.2, 3)))
    A = block_diag(*([[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles))
    return LTI(A, *(rng.standard_normal(shape) for shape in ((6, channels), (channels, 6), (channels, channels))))


def noisy(rng, values):
    return values + NOISE * values.std() * rng.standard_normal(values.shape)


def era(response, side=None):
    import control

    return control.eigensys_realization(response.transpose(1, 2, 0), ORDER, m=side, n=side)[0]


def markov_and_era(inputs, outputs, terms=201):
    import control

    response = control.markov(outputs.T, inputs.T, terms).reshape(outputs.shape[1], inputs.shape[1], terms)
    return era(response.transpose(2, 0, 1), terms // 2)


def n4sid(inputs, outputs):
    import pandas
    from nfoursid.nfoursid import NFourSID

    names = [[f"{letter}{number}" for number in range(inputs.shape[1])] for letter in "yu"]
    method = NFourSID(pandas.DataFrame(np.hstack([outputs, inputs]), columns=names[0] + names[1]), *names, 20)
    method.subspace_identification()
    system = method.system_identification(ORDER)[0]
    return LTI(system.a, system.b, system.c, system.d)


def errors(found, true):
    model = LTI(found.A, found.B, found.C, found.D)
    response = true.impulse_response(300)
    return (
        np.abs(model.poles[:, None] - true.poles).min(axis=0).max(),
        np.linalg.norm(model.impulse_response(300) - response) / np.linalg.norm(response),
    )


def contest(title, cases, methods):
    print(f"{title:58}{'pole error':>12}{'response':>10}{'ms':>9}{'÷ imgreal':>11}")
    ours = None
    for name, (package, method) in methods.items():
        if not find_spec(package):
            print(f"  {name}: skipped, {package} is not installed")
            continue
        pole, response = np.median([errors(method(*data), true) for true, data in cases], axis=0)
        seconds = np.median([call_seconds(lambda data=data, method=method: method(*data)) for _, data in cases[:3]])
        ours = ours or seconds
        print(f"  {name:56}{pole:12.1e}{response:10.1e}{1000 * seconds:9.1f}{seconds / ours:11.2f}")


def peers():
    rng = np.random.default_rng(0)
    for channels, length in ((1, 201), (1, 1001), (2, 401)):
        systems = [random_system(rng, channels) for _ in range(SYSTEMS)]
        cases = [(each, (noisy(rng, each.impulse_response(length)),)) for each in systems]
        methods = {
            "imgreal": ("imgreal", lambda response: realize_impulse(response, order=ORDER).model),
            "python-control ERA, all samples": ("control", lambda response: era(response, len(response) // 2)),
            "python-control ERA, its default of 25 samples": ("control", era),
        }
        contest(f"impulse, {channels}×{channels}, {length} samples", cases, methods)
    for channels, length in ((1, 2000), (2, 2000), (2, 20_000)):
        drives = [(random_system(rng, channels), rng.standard_normal((length, channels))) for _ in range(SYSTEMS)]
        cases = [(each, (drive, noisy(rng, each.simulate(drive)))) for each, drive in drives]
        methods = {
            "imgreal": ("imgreal", lambda *data: realize_input_output(*data, order=ORDER).model),
            "python-control markov (201 terms) and ERA": ("control", markov_and_era),
            "nfoursid (20 block rows)": ("nfoursid", n4sid),
        }
        if length > 5000:  # it forms matrices of length × length
            del methods["nfoursid (20 block rows)"]
        contest(f"io, {channels}×{channels}, {length} samples", cases, methods)


def memory():
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        drive = rng.standard_normal((1_000_000, 2))
        record = np.hstack([drive, noisy(rng, random_system(rng, 2).simulate(drive))])
        np.savetxt(folder / "record.csv", record, "%.8g", ",", header="u1,u2,y1,y2", comments="")
        y, x = np.ogrid[:1024, :1024]
        waves = sum(np.cos(a * y + b * x + a) for a, b in rng.uniform(-3, 3, (10, 2)))
        np.save(folder / "lattice.npy", noisy(rng, waves))
        for title, source, options in (
            ("io, 2×2, a million rows of CSV", "record.csv", ("--model", "io")),
            ("commuting, 1024×1024, order 20", "lattice.npy", ("--model", "commuting", "--order", 20)),
            ("commuting, 1024×1024, order chosen", "lattice.npy", ("--model", "commuting")),
        ):
            cost = process_cost(
                *IMGREAL, "realize", folder / source, "-o", folder / "m.npz", "-q", "--overwrite", *options
            )
            with np.load(folder / "m.npz") as model:
                print(f"{title}: order {len(model['x0'])}, {cost.seconds:.1f} s, peak {cost.peak_bytes / 1e6:.0f} MB")


if __name__ == "__main__":
    for part in (memory, peers):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
