"""How often `streaks monitor` alarms on simulated tables, with the baseline that it learns.

python benchmarks/monitor_false_alarms.py [--tables 1000]
"""

import argparse

import numpy as np

from streaks import changepoint as cp
from streaks.monitoring.options import Options
from streaks.monitoring.plan import make_plan
from streaks.monitoring.series import Series

CASES = [(40, 1, []), (100, 3, []), (100, 20, []), (400, 3, []), (2000, 1, []), (400, 3, [0.7])]
SETTLING_ROWS = 50


def first_alarm(values, options):
    names = [f"stream {i}" for i in range(values.shape[1])]
    plan = make_plan(Series(names, values, None, None, []), options)
    alarms = cp.Detector(plan.rule, plan.threshold, restart=False).run(values).alarms
    return alarms[0].time if alarms else np.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=1000)
    tables = parser.parse_args().tables
    print("| Rows | Streams | Noise | False alarm | With no allowance | Median delay, 2 sigma |")
    print("|---|---|---|---|---|---|")
    for rows, streams, ar in CASES:
        model = cp.GaussianSignal(streams, ar=ar)
        default = Options(ar_order=len(ar))
        plain = Options(ar_order=len(ar), threshold=rows / default.pfa)
        quiet = [model.simulate(rows + SETTLING_ROWS, seed=i)[-rows:] for i in range(tables)]
        false = [np.mean([first_alarm(x, one) <= rows for x in quiet]) for one in (default, plain)]
        shift = np.zeros((rows, streams))
        shift[rows // 2 :, 0] = 2 * np.std(quiet)
        delay = np.median([first_alarm(x + shift, default) - rows // 2 for x in quiet[:200]])
        noise = f"AR {ar[0]}" if ar else "white"
        print(f"| {rows} | {streams} | {noise} | {false[0]:.3f} | {false[1]:.3f} | {delay:g} |")


if __name__ == "__main__":
    main()
