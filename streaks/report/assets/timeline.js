// Frame quality through the run: one band a measure, with alarms laid over them.

const MEASURES = [
  { name: "sky", title: "Sky", format: (value) => rounded(value, 4), about: "The brightness of the background, in the frame's units. The Moon, twilight and lit cloud raise it." },
  { name: "noise", title: "Noise", format: rounded, about: "The scatter of one pixel, in the frame's units." },
  { name: "fwhm", title: "FWHM, px", format: rounded, about: "The width of the stars at half their height. Poor seeing and lost focus raise it." },
  { name: "n_stars", title: "Stars", format: whole, about: "How many stars were found. Cloud and dew lower it." },
  { name: "limiting_snr", title: "Limiting SNR", format: rounded, about: "The signal to noise at which half of all streaks would be found. Lower is deeper." },
];
const STREAK_BAND = { title: "Streaks", about: "How many streaks were found in the frame." };
const FAILED_BAND = { title: "Failed", about: "Frames that could not be read or searched. One without a time stands after the file that precedes it by name." };
const SERIES_COLOURS = ["#7fb2ff", "#c79bff", "#9bd67a", "#ff9ec7"];
const OTHER_SERIES_COLOUR = "#8b96a8";
const TIMELINE = { left: 140, right: 6, band: 32, gap: 7, top: 4, tip: 280 };
const TIME_STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400];

// Frames stand at their times if they are one night's and all have one, and else in a row.
// Returns whether it is by time.
function placeFrames() {
  const hasTimes = searched.every((frame) => known(frame.time));
  const byTime = isOneNight && lastTime > firstTime && hasTimes;
  const inOrder = hasTimes ? [...searched].sort((a, b) => a.time - b.time) : searched;
  inOrder.forEach((frame, index) => (frame.place = byTime ? frame.time : index + 1));

  // A failed frame has no sure time. Those that follow a good one share the gap after it evenly.
  const places = [...new Set(inOrder.map((frame) => frame.place))];
  const usualGap = (places.at(-1) - places[0]) / (places.length - 1) || 1;
  const after = new Map(places.map((place, i) => [place, places[i + 1] ?? place + usualGap]));
  let before = places[0] - usualGap;
  after.set(before, places[0]);
  const following = new Map();
  for (const frame of frames) {
    if (frame.status === "ok") before = frame.place;
    if (frame.status === "failed") following.set(before, following.get(before) ?? []).get(before).push(frame);
  }
  for (const [place, members] of following) {
    members.forEach((frame, i) => (frame.place = place + ((i + 1) / (members.length + 1)) * (after.get(place) - place)));
  }
  return byTime;
}

function timelineTicks(range, about, byTime) {
  if (!byTime) return roundTicks(range, about).filter(Number.isInteger).map((place) => [place, whole(place)]);
  const step = TIME_STEPS_S.find((seconds) => seconds * 1000 * about >= range[1] - range[0]) ?? 21600;
  return multiples(range, step * 1000).map((time) => [time, new Date(time).toISOString().slice(11, step < 60 ? 19 : 16)]);
}

// Sky and star counts are comparable only within one camera, filter and exposure.
function seriesOfFrames() {
  const nameOf = (frame) => joined([frame.camera, frame.filter, withUnit(rounded(frame.exposure), " s")]) || "unknown camera";
  const names = searched.map(nameOf);
  const commonest = tally(names).slice(0, SERIES_COLOURS.length).map(([name]) => name);
  return [
    ...commonest.map((name, i) => ({ name, colour: SERIES_COLOURS[i], members: searched.filter((_, j) => names[j] === name) })),
    { name: "others", colour: OTHER_SERIES_COLOUR, members: searched.filter((_, j) => !commonest.includes(names[j])) },
  ].filter(({ members }) => members.length);
}

function measureBand({ name, format }, series, x, top) {
  const values = searched.map((frame) => frame[name]);
  const [low, high] = [quantile(values, 0), quantile(values, 1)];
  if (!known(low)) return [];
  const scaled = low > 0 && high > 30 * low ? Math.log : (value) => value;
  // A steady measure is drawn flat, and not blown up until its scatter fills the band.
  const slack = Math.max(0, 0.1 * Math.abs(scaled(high)) - (scaled(high) - scaled(low))) / 2;
  const y = linear(paddedRange([scaled(low) - slack, scaled(high) + slack], 0.12), [top + TIMELINE.band, top]);
  const dots = (members) =>
    members.filter((frame) => known(frame[name])).map((frame) => `M${x(frame.place).toFixed(1)},${y(scaled(frame[name])).toFixed(1)}h0`).join("");
  const size = searched.length > 600 ? 2 : searched.length > 60 ? 3 : 5;
  return [
    format(low) === format(high)
      ? label(TIMELINE.left - 6, top + 20, "end", format(low), "limit")
      : [label(TIMELINE.left - 6, top + 12, "end", format(high), "limit"), label(TIMELINE.left - 6, top + TIMELINE.band - 4, "end", format(low), "limit")],
    series.map(({ colour, members }) => path("dots", dots(members), { style: `stroke: ${colour}; stroke-width: ${size}` })),
  ];
}

function bars(members, style, x, top, share) {
  const d = members.map((frame) => `M${x(frame.place).toFixed(1)},${top + TIMELINE.band}v${-share(frame) * (TIMELINE.band - 4)}`).join("");
  return path(`tick ${style}`, d, { style: `stroke-width: ${frames.length > 300 ? 1 : frames.length > 60 ? 2 : 5}` });
}

function streakBand(x, top) {
  const most = Math.max(1, quantile(searched.map((frame) => frame.n_streaks), 1));
  return [
    label(TIMELINE.left - 6, top + 12, "end", whole(most), "limit"),
    label(TIMELINE.left - 6, top + TIMELINE.band - 4, "end", "0", "limit"),
    bars(searched.filter((frame) => frame.n_streaks), "streak", x, top, (frame) => frame.n_streaks / most),
  ];
}

function alarmShade(alarm, x, bottom) {
  const { onset } = alarm;
  const inSeries = (frame) =>
    ["camera", "filter", "hdu"].every((name) => frame[name] === onset[name]) &&
    !(Math.abs(Math.log(frame.exposure / onset.exposure)) > 0.05);
  const places = Float64Array.from(searched.filter((frame) => frame.place >= onset.place && inSeries(frame)), (frame) => frame.place).sort();
  const [from, to] = [x(onset.place), x(places.slice(0, alarm.n_frames).at(-1))];
  return [
    svg("rect", { class: "shade", x: from - 2, y: 0, width: to - from + 4, height: bottom }),
    path("tick alarm", `M${x(alarm.raised.place)},0V${bottom}`),
  ];
}

function frameTip(frame) {
  const values = MEASURES.map(({ name, title, format }) => [title, format(frame[name])]);
  return [
    html("p", {}, html("b", {}, frame.name)),
    facts({ UTC: timeText(frame.time_mid), Failed: frame.status === "failed" && frame.message, Streaks: whole(frame.n_streaks), ...Object.fromEntries(values) }),
  ];
}

function drawTimeline() {
  byId("quality").hidden = !searched.length;
  if (!searched.length) return;
  // A few frames make no timeline worth the top of the page.
  byId("quality").classList.toggle("brief", searched.length < 10);
  const byTime = placeFrames();
  const bands = [STREAK_BAND, ...MEASURES, ...(failed.length ? [FAILED_BAND] : [])];
  const series = seriesOfFrames();
  const width = byId("timeline").clientWidth;
  const range = paddedRange([...searched, ...failed].map((frame) => frame.place), searched.length > 20 ? 0.01 : 0.1);
  const x = linear(range, [TIMELINE.left, width - TIMELINE.right]);
  const topOf = (band) => TIMELINE.top + band * (TIMELINE.band + TIMELINE.gap);
  const bottom = topOf(bands.length);
  const failedTop = topOf(bands.length - 1);

  const cursor = path("cursor", "");
  const tip = html("div", { class: "tip", hidden: "", style: `width: ${Math.min(width, TIMELINE.tip)}px` });
  const nearest = ({ clientX, clientY, currentTarget }) => {
    const { left, top } = currentTarget.getBoundingClientRect();
    const distance = (frame) => Math.abs(x(frame.place) - (clientX - left));
    const offered = failed.length && clientY - top >= failedTop ? failed : searched;
    return offered.reduce((best, frame) => (distance(frame) < distance(best) ? frame : best));
  };
  const mousemove = (event) => {
    const frame = nearest(event);
    const at = x(frame.place);
    cursor.setAttribute("d", `M${at},0V${bottom}`);
    show(tip, frameTip(frame));
    const beside = at > width / 2 ? at - TIMELINE.tip - 12 : at + 12;
    tip.style.left = `${Math.max(0, Math.min(beside, width - TIMELINE.tip))}px`;
    tip.hidden = false;
  };
  const mouseleave = () => {
    cursor.removeAttribute("d");
    tip.hidden = true;
  };

  const picture = svg(
    "svg", { viewBox: `0 0 ${width} ${bottom + 16}`, mousemove, mouseleave, click: (event) => goTo(nearest(event)) },
    bands.map(({ title }, band) => [
      svg("rect", { class: "band", x: TIMELINE.left, y: topOf(band), width: width - TIMELINE.left - TIMELINE.right, height: TIMELINE.band, rx: 3 }),
      label(0, topOf(band) + 20, "start", title, "name"),
    ]),
    timelineTicks(range, Math.max(2, (width - TIMELINE.left) / 100), byTime).filter(([place]) => x(place) < width - 24).map(([place, text]) => [
      path("grid", `M${x(place)},${TIMELINE.top}V${bottom}`),
      label(x(place), bottom + 13, "middle", text),
    ]),
    label(0, bottom + 13, "start", byTime ? "UTC" : "Frame"),
    alarms.map((alarm) => alarmShade(alarm, x, bottom)),
    streakBand(x, topOf(0)),
    failed.length > 0 && bars(failed, "failed", x, failedTop, () => 1),
    MEASURES.map((measure, band) => measureBand(measure, series, x, topOf(band + 1))),
    cursor,
  );
  show(byId("timeline"), picture, tip);
  show(byId("bands"), facts(Object.fromEntries(bands.map(({ title, about }) => [title, about]))));

  const keys = [...series, alarms.length && { name: "alarm", colour: "var(--alarm)" }];
  show(byId("legend"), keys.filter(Boolean).map(({ name, colour }) => html("span", {}, html("i", { style: `background: ${colour}` }), name)));
}
