// The lists: streaks, points where there are any, rejected candidates and frames.

function numberColumn(title, name, width, format, hint) {
  return {
    title, hint, width: `${width}px`, style: "number", largestFirst: name !== "mag",
    value: (row) => row[name], text: (row) => format(row[name]),
  };
}

function textColumn(title, share, text, more = {}) {
  return { title, width: `minmax(60px, ${share}fr)`, value: text, text, ...more };
}

function makeLists() {
  const tenths = (value) => fixed(value, 1);
  const name = textColumn("Frame", 4, (row) => row.frame.name, { style: "tail" });
  const time = {
    title: "UTC", hint: "Mid-exposure", width: isOneNight ? "74px" : "94px", style: "number",
    value: (row) => row.frame.time,
    text: ({ frame }) => (isOneNight ? frame.time_mid.slice(11, 19) : frame.time_mid.slice(0, 10)),
  };
  const snr = numberColumn("SNR", "snr", 58, snrText, "Signal to noise of the whole streak");
  const length = numberColumn("Length", "length", 66, whole, "Pixels");
  const about = (row) => `${row.frame.name} ${row.frame.time_mid} ${row.frame.camera} ${row.flags}`;
  const minimums = () => [minimumFilter("Min SNR", "snr"), minimumFilter("Min length", "length")];

  const sightings = (rows, sizes, nothing) =>
    new List({
      rows, sortBy: "SNR", nothing,
      columns: [
        name, time, snr, ...sizes,
        numberColumn("Rate", "rate", 58, (rate) => (rate < 1000 ? rate.toPrecision(3) : whole(rate)), "Arcseconds per second"),
        numberColumn("Mag", "mag", 50, tenths),
        { ...numberColumn("Track", "track", 56, whole), largestFirst: false },
      ],
      remarks: (row) => [row.object && html("b", {}, row.object), spaced(row.flags.join(", "))],
      filters: [
        textFilter("Frame, object, flag", (row) => `${about(row)} ${row.object}`), ...minimums().slice(0, 1 + sizes.length),
        choiceFilter("Any flags", rows, (row) => row.flags),
      ],
    });

  return {
    streaks: sightings(streaks, [length], "No streak was found."),
    ...(points.length > 0 && { points: sightings(points, [], "") }),
    rejected: new List({
      rows: rejected, sortBy: "SNR", nothing: "No candidate was rejected.",
      columns: [
        name, time, snr, length,
        numberColumn("Margin", "evidence", 66, rounded, "The log-likelihood ratio by which the rival beat a streak"),
        textColumn("Rival", 3, (row) => spaced(row.reason), { colour: () => "rejected" }),
      ],
      filters: [textFilter("Frame or time", about), ...minimums(), choiceFilter("Any reason", rejected, (row) => [row.reason])],
    }),
    frames: new List({
      rows: frames, sortBy: "UTC", nothing: "No frame has been searched yet.",
      columns: [
        name, time, numberColumn("Streaks", "n_streaks", 70, whole), numberColumn("FWHM", "fwhm", 64, tenths, "Pixels"),
        numberColumn("Limit", "limiting_snr", 56, tenths, "The SNR at which half of all streaks are found"),
        textColumn("Status", 2.5, (row) => joined([row.status, row.message], ": "), { colour: (row) => (row.status === "failed" ? "failed" : "dim") }),
      ],
      remarks: (row) => [spaced(row.flags.join(", "))],
      filters: [textFilter("Frame, time or cause", (row) => `${about(row)} ${row.message}`), choiceFilter("Any status", frames, (row) => [row.status])],
    }),
  };
}
