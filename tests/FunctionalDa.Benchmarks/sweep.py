#!/usr/bin/python3
"""Time the baseline's LETKF formula where every column has all the values in range.

Each argument is members,depth,values,deviation,columns. Prints a JSON list: the median microseconds for a column.
"""

import json
import sys

from baseline import Array, median_us, np, rng


def letkf(count: int, depth: int, seen: int, sd: float, columns: int) -> float:
    members, observed = rng.standard_normal((columns, depth, count)), rng.standard_normal((seen, count))
    y, near, roots = rng.standard_normal(seen), np.arange(seen), rng.random((columns, seen)) / sd

    def run() -> Array:
        mean = observed.mean(1)
        anomalies, innovation = observed - mean[:, None], y - mean
        out = np.empty_like(members)
        for k, root in enumerate(roots):
            s = anomalies[near] * root[:, None]
            values, vectors = np.linalg.eigh(s.T @ s + (count - 1) * np.eye(count))
            shift = vectors @ (vectors.T @ (s.T @ (innovation[near] * root)) / values)
            w = (vectors * np.sqrt((count - 1) / values)) @ vectors.T + shift[:, None]
            out[k] = members[k] @ (w - w.mean(0) + 1 / count)
        return out

    return median_us(run, units=columns, repeats=3)


if __name__ == "__main__":
    cases = [argument.split(",") for argument in sys.argv[1:]]
    print(json.dumps([letkf(int(n), int(d), int(m), float(sd), int(c)) for n, d, m, sd, c in cases]))
