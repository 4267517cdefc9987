"""`streaks monitor`: a table of streams in, alarms, a statistic and a plot out."""
