// The lists: streaks, points, rejected candidates, frames, and in a review what is in doubt.

const CHARACTER_PX = 7; // about, at the size of the lists' text
const CELL_PADDING_PX = 12;

function numberColumn(name, title, width, format, hint, more = {}) {
  return {
    name, title, hint, width: () => width, style: "number", largestFirst: true,
    value: (row) => row[name] ?? NaN, text: (row) => format(row[name]), ...more,
  };
}

// As wide as its longest text, up to `most` pixels, and wider if there is room.
function textColumn(name, title, most, text, more = {}) {
  const longest = (rows) => rows.reduce((length, row) => Math.max(length, text(row).length), title.length + 1);
  return { name, title, grows: 1, width: (rows) => Math.min(most, CELL_PADDING_PX + CHARACTER_PX * longest(rows)), value: text, text, ...more };
}

function makeLists() {
  const tenths = (value) => fixed(value, 1);
  const frame = textColumn("frame", "Frame", 140, (row) => row.frame.name, { style: "tail" });
  const time = {
    name: "time", title: "UTC", hint: "The middle of the exposure", width: () => (isOneNight ? 72 : 150), style: "number",
    value: (row) => row.frame.time,
    text: (row) => timeText(row.frame.time_mid).slice(isOneNight ? 11 : 0),
  };
  const snr = numberColumn("snr", "SNR", 52, snrText, "Signal to noise of the whole streak");
  const length = numberColumn("length", "Length", 62, whole, "In pixels");
  const probability = numberColumn("probability", "Prob.", 56, percent, "The probability that it is a streak");
  const verdict = {
    name: "verdict", title: "Verdict", hint: "What a reviewer has marked it as", width: () => 64, isAlways: isReview,
    value: (row) => row.verdict, text: (row) => row.verdict, colour: (row) => VERDICT_COLOURS[row.verdict],
  };
  const reason = textColumn("reason", "Rejected as", 110, (row) => spaced(row.reason ?? ""), { colour: () => "rejected", explain: (row) => REASONS[row.reason] });
  const object = textColumn("object", "Object", 220, (row) => row.object, { colour: () => "streak" });
  const flags = textColumn("flags", "Flags", 440, (row) => spaced(row.flags.join(", ")), {
    colour: () => "dim", explain: (row) => joined(row.flags.map((flag) => FLAGS[flag]), " "),
  });

  const sizeFilters = () => [minimumFilter("snr", "Min SNR"), minimumFilter("length", "Min length")];
  const flagFilter = () => choiceFilter("flag", "Any flags", (row) => row.flags);
  const verdictFilter = (rows) => choiceFilter("verdict", "Any verdict", (row) => [row.verdict || "none"], () =>
    (isReview || rows().some((row) => row.verdict) ? [["none", "no verdict"], ["true", "true"], ["false", "false"]] : []));

  const sightings = (rows, hasLength) => ({
    rows, sortBy: "-snr",
    columns: [
      frame, time, snr, ...(hasLength ? [length] : []),
      numberColumn("rate", "Rate", 50, (rate) => (rate < 1000 ? rate.toPrecision(3) : whole(rate)), "Arcseconds per second"),
      numberColumn("mag", "Mag", 48, tenths, "Magnitude", { largestFirst: false }),
      numberColumn("track", "Track", 54, whole, "Streaks of one object in several frames share a number", { largestFirst: false }),
      probability, verdict, object, flags,
    ],
    filters: [
      textFilter(), ...sizeFilters().slice(0, hasLength ? 2 : 1), flagFilter(),
      choiceFilter("object", "Any object", (row) => (row.object ? [row.object] : [])), verdictFilter(rows),
    ],
  });

  return [
    isReview && {
      name: "doubtful", title: "To review", rows: () => doubtful, sortBy: "", nothing: "There is nothing to review.",
      about: "All that was found, and the best of the rejected candidates. The most doubtful come first.",
      columns: [frame, time, snr, length, probability, verdict, reason],
      filters: [textFilter(), ...sizeFilters(), verdictFilter(() => doubtful)],
    },
    { name: "streaks", title: "Streaks", nothing: "No streak was found.", ...sightings(() => streaks, true) },
    {
      name: "points", title: "Points", nothing: "No point was found.", ...sightings(() => points, false),
      about: "Objects that are dots in their frames: the telescope followed them, or they moved too little to trail.",
    },
    {
      name: "rejected", title: "Rejected", rows: () => rejected, sortBy: "-snr", nothing: "No candidate was rejected.",
      about: "Lines that stood out from the noise, but look more like something else than like a streak.",
      columns: [
        frame, time, snr, length, probability, verdict,
        numberColumn("evidence", "Evidence", 76, rounded, "The log of the odds against a streak"), reason,
      ],
      filters: [textFilter(), ...sizeFilters(), choiceFilter("reason", "Any reason", (row) => [row.reason]), verdictFilter(() => rejected)],
    },
    {
      name: "frames", title: "Frames", rows: () => frames, sortBy: "time", nothing: "No frame has been searched yet.",
      columns: [
        frame, time, numberColumn("n_streaks", "Streaks", 68, whole), numberColumn("fwhm", "FWHM", 60, tenths, "The width of the stars, in pixels"),
        numberColumn("limiting_snr", "Limit", 52, tenths, "The SNR at which half of all streaks are found"),
        textColumn("status", "Status", 160, (row) => joined([row.status, row.message], ": "), { colour: (row) => (row.status === "failed" ? "failed" : "dim") }),
        flags,
      ],
      filters: [textFilter(), choiceFilter("status", "Any status", (row) => [row.status]), flagFilter()],
    },
  ].filter(Boolean).map((description) => new List(description));
}
