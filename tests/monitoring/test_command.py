import os
import re
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table
from PIL import Image
from support.changepoint import log_mixture, log_sr, subsets_of
from typer.testing import CliRunner

from streaks import changepoint as cp
from streaks.cli.main import app
from streaks.monitoring.options import Noise, Options, RuleName
from streaks.monitoring.outputs import assumptions
from streaks.monitoring.plan import make_plan
from streaks.monitoring.series import Series


@pytest.fixture
def monitor(tmp_path):
    def monitor(values, options="", header="a,b,c"):
        path = tmp_path / "series.csv"
        np.savetxt(path, values, delimiter=",", header=header, comments="", encoding="utf-8")
        arguments = ["monitor", str(path), "--out", str(tmp_path / "out"), *options.split()]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return monitor


def shifted(rows=60):
    model = cp.GaussianSignal(3, mean=[5, 1000, -2], sigma=[1, 30, 0.01])
    return model.simulate(rows, theta=200, affected=[1], change_point=40, seed=2)


def first_alarm(values, **options):
    series = Series([f"s{i}" for i in range(values.shape[1])], values, None, None, [])
    plan = make_plan(series, Options(**options))
    return next(iter(cp.Detector(plan.rule, plan.threshold).run(values).alarms), None)


def test_the_papers_options_give_the_brute_force_statistic(monitor, tmp_path):
    x = cp.GaussianSignal(3, sigma=2, signal=cp.Power(1.1)).simulate(
        30, theta=0.2, affected=[0], change_point=10, seed=0
    )
    result = monitor(
        x,
        "--rule sr --mean 0 --sigma 2 --theta 0.1,0.2,0.3 --signal-power 1.1 --stream-odds 0.25 "
        "--max-streams 2 --head-start 2 --threshold 1000 --no-restart",
    )
    assert result.exit_code == 0
    shift = np.arange(1, 31)[:, None, None] ** 1.1 * np.array([0.1, 0.2, 0.3])[:, None]
    sums = np.cumsum(np.insert(shift * (x[:, None] - shift / 2) / 4, 0, 0, axis=0), axis=0)
    mixed = log_mixture(sums[None] - sums[:, None], subsets_of([1, 2], [0.25] * 3), [1, 1, 1])
    expected = log_sr(mixed, head_start=2)
    table = Table.read(tmp_path / "out/statistic.ecsv")
    assert table.colnames == ["n", "log_statistic", "alarm"]
    assert list(table["n"]) == list(range(1, 31))
    np.testing.assert_allclose(table["log_statistic"], expected, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(table["alarm"], expected >= np.log(1000))
    assert f"Alarm at row {table['alarm'].argmax() + 1}:" in result.output


def test_with_no_options_it_says_what_it_assumed_and_what_changed(monitor, tmp_path):
    name = "$\\x$ [b] 光\x1b[2J"
    result = monitor(np.column_stack([np.arange(60), shifted()]), header=f"time,a,{name},c")
    assert result.exit_code == 0
    assert "learnt from the first 15 rows" in result.output
    assert "changed from row 41 (4.0" in result.output
    assert "[b] 光\\x1b[2J (p = 1.00)" in result.output
    changes = Table.read(tmp_path / "out/changes.ecsv", encoding="utf-8")
    assert changes["change_point"][0] == 40
    assert changes[f"p_{name}"][0] > 0.99
    with Image.open(tmp_path / "out/statistic.png") as picture:
        assert len(picture.getcolors(10**6)) > 50


def test_a_quiet_table_has_no_alarm_and_an_empty_list_of_changes(monitor, tmp_path):
    values = shifted(40)
    values[:, 2], values[3, 0] = 0.1, np.nan
    result = monitor(values)
    assert "No alarm" in result.output
    assert "c is constant in its baseline" in result.output
    assert len(Table.read(tmp_path / "out/changes.ecsv")) == 0


@pytest.mark.parametrize("rule", RuleName)
def test_every_rule_finds_the_change_with_its_own_threshold(rule):
    alarm = first_alarm(shifted(), rule=rule, pfa=0.05)
    assert 40 < alarm.time < 50
    assert alarm.affected.argmax() == 1


@pytest.mark.parametrize(("ar", "rows"), [([], 40), ([], 200), ([0.7], 200)])
def test_a_learnt_baseline_keeps_the_false_alarm_promise(ar, rows):
    model = cp.GaussianSignal(2, ar=ar)
    tables = [model.simulate(rows, seed=seed) for seed in range(100)]
    assert sum(first_alarm(x, pfa=0.05, ar_order=len(ar)) is not None for x in tables) <= 5
    # The same threshold, given outright, makes no allowance for the baseline's errors.
    assert sum(first_alarm(x, threshold=rows / 0.05) is not None for x in tables) > 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--max-streams 4", "K = 4"),
        ("--sigma 0", "sigma must be positive"),
        ("--mean 1,2", "--mean has 2 values for 3 streams"),
        ("--theta 1;2", "--theta takes numbers"),
        ("--baseline-rows 60", "leaves none of its 60"),
        ("--rule cusum --head-start 2", "--head-start does not apply"),
        ("--threshold 5 --pfa 0.1", "not both"),
        ("--rule chan --pfa 1e-9", "give --threshold"),
        ("--noise poisson", "needs counts, but the table has negative values"),
        ("--noise correlated --rule cusum", "does not work with --rule cusum"),
        ("--noise correlated --baseline-rows 8", "needs 9 baseline rows"),
        ("--noise correlated --sigma 1", "takes no --sigma"),
        ("--columns a,z", "series.csv: it has no column 'z'"),
    ],
)
def test_a_wrong_call_exits_with_2_and_writes_nothing(monitor, tmp_path, options, message):
    result = monitor(shifted(), options)
    assert result.exit_code == 2
    assert message in result.output
    assert not (tmp_path / "out").exists()


def correlated(rng, rows, streams, share):
    common, own = rng.standard_normal((rows, 1)), rng.standard_normal((rows, streams))
    return np.sqrt(share) * common + np.sqrt(1 - share) * own


@pytest.mark.parametrize(
    "draw", [lambda rng: rng.poisson(0.05, (400, 3)), lambda rng: correlated(rng, 200, 12, 0.95)]
)
def test_counts_and_correlated_streams_keep_the_false_alarm_promise(draw):
    tables = [draw(np.random.default_rng(seed)) * 1.0 for seed in range(30)]
    assert sum(first_alarm(x, pfa=0.05) is not None for x in tables) <= 4
    assert sum(first_alarm(x, pfa=0.05, noise=Noise.GAUSSIAN) is not None for x in tables) > 4


@pytest.mark.parametrize("rule", [rule for rule in RuleName if rule is not RuleName.INVARIANT_FMA])
def test_every_rule_that_takes_counts_finds_a_rise_in_their_rate(rule):
    rates = np.tile([0.5, 4.0, 300.0], (60, 1))
    rates[40:, 1] = 25
    alarm = first_alarm(np.random.default_rng(0).poisson(rates) * 1.0, rule=rule, pfa=0.05)
    assert 40 < alarm.time < 52
    assert alarm.affected.argmax() == 1


def test_counts_that_stop_are_a_change():
    counts = np.random.default_rng(0).poisson(3.0, (400, 2)) * 1.0
    counts[300:, 1] = 0
    assert 300 < first_alarm(counts).time < 320


def test_given_rates_give_the_statistic_of_the_librarys_poisson_model(monitor, tmp_path):
    counts = np.random.default_rng(0).poisson([1, 2, 3], (30, 3))
    monitor(counts, "--noise poisson --mean 1,2,3 --theta 2,4 --threshold 1e9")
    rule = cp.ShiryaevRoberts(cp.Poisson(3, rate=[1, 2, 3]), [2, 4])
    table = Table.read(tmp_path / "out/statistic.ecsv")
    np.testing.assert_allclose(table["log_statistic"], cp.Detector(rule).run(counts).log_statistic)
    assert table.meta["noise"] == "poisson"


@pytest.mark.parametrize(("changed", "shift"), [([2], 1.5), (list(range(12)), 4.0)])
def test_a_shift_of_one_or_of_all_correlated_streams_is_found(changed, shift):
    values = correlated(np.random.default_rng(0), 240, 12, 0.9)
    values[200:, changed] += shift
    alarm = first_alarm(values)
    assert 200 < alarm.time < 225
    assert np.flatnonzero(alarm.affected > 0.5).tolist() == changed


def with_total(values):
    return np.c_[values[:, :2], values[:, :2].sum(axis=1)]


@pytest.mark.parametrize(
    ("draw", "options", "model", "warning"),
    [
        (lambda rng: rng.normal(0, 1, (400, 3)), {}, "Gaussian;", None),
        (lambda rng: rng.normal(500, 6, (400, 3)).round(), {}, "Gaussian;", None),
        (lambda rng: rng.poisson([0.01, 2, 900], (400, 3)), {}, "Poisson;", None),
        (lambda rng: with_total(rng.normal(0, 1, (400, 3))), {}, "Gaussian, correlated", None),
        (lambda rng: rng.negative_binomial(1, 0.2, (400, 3)), {}, "Poisson;", "scatter more"),
        (lambda rng: rng.lognormal(0, 1, (400, 3)), {}, "Gaussian;", "skewed or has outliers"),
        (
            lambda rng: rng.poisson(0.3, (400, 3)),
            {"threshold": 1e4},
            "Gaussian;",
            "--noise poisson",
        ),
        (
            lambda rng: correlated(rng, 400, 3, 0.8),
            {"rule": RuleName.CUSUM},
            "Gaussian;",
            "with each other",
        ),
        (lambda rng: rng.normal(0, 1, (400, 3)).cumsum(axis=0), {}, "Gaussian", "--ar-order 1"),
    ],
)
def test_the_noise_is_chosen_from_the_baseline_and_a_misfit_is_told(draw, options, model, warning):
    series = Series(list("abc"), draw(np.random.default_rng(0)) * 1.0, None, None, [])
    chosen = Options(**options)
    said = "\n".join(assumptions(series, chosen, make_plan(series, chosen)))
    assert f"Baseline: {model}" in said
    assert (warning in said) if warning else ("Warning" not in said)
    assert ("may be far likelier" in said) == bool(warning and not chosen.threshold)


def test_a_home_that_cannot_be_written_is_not_remarked_on(tmp_path):
    (table := tmp_path / "series.csv").write_text("a\n0.5\n-0.2\n")
    words = ["monitor", table, "--out", tmp_path, "--mean", "0", "--sigma", "1"]
    environment = os.environ | {"MPLCONFIGDIR": str(table / "no folder"), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-m", "streaks", *words]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_chosen_rows_give_what_a_table_of_those_rows_alone_would(monitor, tmp_path):
    values = shifted()
    given = "--sigma 1,30,0.01 --signal-power 0.5"
    mean = ",".join(map(str, values[5:15].mean(axis=0)))
    monitor(values[20:], f"{given} --mean {mean} --threshold 500")
    alone = Table.read(tmp_path / "out/changes.ecsv")
    options = f"{given} --baseline 6..15 --first-row 21 --divide-by 2,4,8 --threshold 500"
    said = monitor(values * [2, 4, 8], options).stdout
    chosen = Table.read(tmp_path / "out/changes.ecsv")
    assert "learnt from rows 6 to 15" in said
    assert f"Alarm at row {alone['n'][0] + 20}: changed from row 41" in said
    assert list(chosen["change_point"]) == list(alone["change_point"] + 20)
    assert list(chosen["log_statistic"]) == pytest.approx(list(alone["log_statistic"]))
    for wrong, cause in {
        "--first-row 61": "a row from 1 to 60",
        "--baseline 9..3": "ends before it starts",
        "--baseline 9": "FIRST..LAST",
        "--divide-by 0": "positive numbers",
    }.items():
        assert cause in monitor(values, wrong).stderr


def test_the_documented_covid_example_gives_the_documented_alarm(repository, shared, tmp_path):
    page = (repository / "docs/monitor.md").read_text()
    words = re.search(r"\$ streaks (monitor australia.*?)```", page, re.DOTALL)[1]
    command, table, _, _, *options = words.replace("\\", "").split()
    arguments = [command, str(shared / "covid" / table), "--out", str(tmp_path), *options]
    said = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    (alarm,) = (line for line in said.splitlines() if line.startswith("Alarm"))
    assert f"`{alarm}`" in page
    assert "2021-12-13" <= Table.read(tmp_path / "changes.ecsv")["time"][0] <= "2021-12-20"
