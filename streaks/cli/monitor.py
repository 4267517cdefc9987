"""`streaks monitor`: watch the columns of a table for a change."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from streaks.cli.options import option
from streaks.cli.terminal import fail, say
from streaks.monitoring.options import Noise, Options, RuleName


def command(
    table: Annotated[
        Path,
        typer.Argument(metavar="SERIES.csv", help="A column for each stream, oldest row first."),
    ],
    out: Annotated[Path, option("DIR", "The folder for the results.")],
    rule: Annotated[RuleName, option("NAME", f"{', '.join(RuleName)}. Default: sr.")] = RuleName.SR,
    noise: Annotated[
        Noise, option("NAME", f"{', '.join(Noise)}. Default: auto, which goes by the baseline.")
    ] = Noise.AUTO,
    mean: Annotated[
        str, option("LIST", "The mean before a change: one, or one a stream. Default: learnt.")
    ] = "",
    sigma: Annotated[
        str, option("LIST", "The noise's standard deviation, likewise. Default: learnt.")
    ] = "",
    baseline_rows: Annotated[
        int | None, option("N", "Learn from N rows. Default: a quarter, from 10 to 100.", min=5)
    ] = None,
    baseline: Annotated[
        str | None, option("FIRST..LAST", "Or learn from these rows, by number or by time.")
    ] = None,
    first_row: Annotated[
        str | None, option("ROW", "Watch from this row, by number or by time. There n is 1.")
    ] = None,
    divide_by: Annotated[
        str, option("LIST", "Divide the values first: by one number, or by one a stream.")
    ] = "",
    ar_order: Annotated[int, option("P", "Learn AR(P) noise. Default: 0.", min=0, max=100)] = 0,
    theta: Annotated[
        str, option("LIST", "Shifts to look for, in the data's units. Default: 1, 2, 4 sigma.")
    ] = "",
    signal_power: Annotated[
        float, option("G", "The shift in row n is theta * n^G. Default: 0.")
    ] = 0.0,
    stream_odds: Annotated[
        str, option("LIST", "The odds that a stream is affected. Default: 1 / (streams - 1).")
    ] = "",
    max_streams: Annotated[
        int | None, option("K", "At most K streams change. Default: all.", min=1)
    ] = None,
    head_start: Annotated[float, option("R", "Start Shiryaev-Roberts at R. Default: 0.")] = 0.0,
    window: Annotated[
        int | None, option("L", "Look for a change in the last L rows only.", min=1)
    ] = None,
    threshold: Annotated[
        float | None, option("A", "Alarm when the statistic reaches A. Default: from --pfa.")
    ] = None,
    pfa: Annotated[
        float | None, option("P", "The chance of a false alarm in the table. Default: 0.01.")
    ] = None,
    restart: Annotated[
        bool, typer.Option(help="Start the statistic afresh after an alarm, or let it go on.")
    ] = True,
    time_column: Annotated[
        str | None, option("NAME", "The column that labels the rows. Default: recognised.")
    ] = None,
    columns: Annotated[str, option("LIST", "The streams. Default: all other numbers.")] = "",
    decimal: Annotated[
        str | None, option("MARK", "The table's decimal mark, . or , where it could be either.")
    ] = None,
) -> None:
    """Detect a change in some of the columns of a table.

    Prints what it assumed and the alarms, and writes statistic.ecsv, changes.ecsv and
    statistic.png. A LIST is separated by commas.

    \b
    Example:
      streaks monitor sensors.csv --out results/
    """
    if threshold is not None and pfa is not None:
        fail("give --threshold or --pfa, not both")
    if baseline is not None and baseline_rows is not None:
        fail("give --baseline or --baseline-rows, not both")
    if pfa is not None and not 0 < pfa < 1:
        fail(f"--pfa must be between 0 and 1, not {pfa}")
    if decimal not in (None, ".", ","):
        fail(f"--decimal must be . or , not {decimal!r}")
    options = Options(
        rule=rule,
        noise=noise,
        mean=_numbers("--mean", mean),
        sigma=_numbers("--sigma", sigma),
        baseline_rows=baseline_rows,
        ar_order=ar_order,
        theta=_numbers("--theta", theta),
        signal_power=signal_power,
        stream_odds=_numbers("--stream-odds", stream_odds),
        max_streams=max_streams,
        head_start=head_start,
        window=window,
        threshold=threshold,
        pfa=pfa or Options.pfa,
    )

    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it remarks on a read-only home

    from streaks.changepoint import Detector
    from streaks.monitoring import outputs
    from streaks.monitoring.plan import make_plan
    from streaks.monitoring.plot import write_plot
    from streaks.monitoring.rows import chosen, divided
    from streaks.monitoring.series import read_series

    try:
        names = columns.split(",") if columns else []
        series = read_series(table, time_column=time_column, columns=names, decimal=decimal)
        series = divided(series, _numbers("--divide-by", divide_by))
        series, learnt = chosen(series, first_row, baseline)
        plan = make_plan(series, options, learnt)
        trace = Detector(plan.rule, plan.threshold, restart=restart).run(series.values)
    except ValueError as error:
        fail(f"{table}: {error}")
    for line in *outputs.assumptions(series, options, plan), *outputs.findings(series, plan, trace):
        say(line)
    try:
        out.mkdir(parents=True, exist_ok=True)
        outputs.write_tables(out, series, options, plan, trace)
        write_plot(out / outputs.PLOT, series, plan, trace)
    except OSError as error:
        fail(f"cannot write to {out}: {error.strerror}")
    say(f"Wrote {outputs.STATISTIC}, {outputs.CHANGES} and {outputs.PLOT} in {out}")


def _numbers(name: str, text: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(",")) if text else ()
    except ValueError:
        fail(f"{name} takes numbers separated by commas, not {text!r}")
