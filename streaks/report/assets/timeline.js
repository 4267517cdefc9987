// Frame quality through the run: one band a measure, with alarms and failures laid over them.

const MEASURES = [
  { name: "sky", title: "Sky", format: (value) => rounded(value, 4) },
  { name: "noise", title: "Noise", format: rounded },
  { name: "fwhm", title: "FWHM, px", format: rounded },
  { name: "n_stars", title: "Stars", format: whole },
  { name: "limiting_snr", title: "Limiting SNR", format: rounded },
];
const SERIES_COLOURS = ["#7fb2ff", "#c79bff", "#9bd67a", "#ff9ec7"];
const OTHER_SERIES_COLOUR = "#8b96a8";
const TIMELINE = { left: 140, right: 6, band: 32, gap: 7, top: 4 };
const TIME_STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400];

// Frames stand at their times if they are one night's and all have one, and else in a row.
function placeFrames() {
  const byTime = isOneNight && lastTime > firstTime && times.every(known);
  const placed = frames.filter((frame) => frame.status !== "skipped");
  if (!byTime && times.every(known)) placed.sort((a, b) => (a.time || Infinity) - (b.time || Infinity) || 0);
  let before = firstTime;
  placed.forEach((frame, index) => {
    if (frame.status === "ok") before = frame.time;
    // A failed frame has no sure time: it stands between the frames around it.
    const after = placed[index + 1]?.status === "ok" ? placed[index + 1].time : before;
    frame.place = !byTime ? index + 1 : frame.status === "ok" ? frame.time : (before + after) / 2;
  });
  return { byTime, placed };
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

function streakBand(placed, x, top) {
  const most = Math.max(1, quantile(searched.map((frame) => frame.n_streaks), 1));
  const bottom = top + TIMELINE.band;
  const style = `stroke-width: ${placed.length > 300 ? 1 : placed.length > 60 ? 2 : 5}`;
  const bars = (members, height) => members.map((frame) => `M${x(frame.place).toFixed(1)},${bottom}v${-height(frame)}`).join("");
  return [
    label(TIMELINE.left - 6, top + 12, "end", whole(most), "limit"),
    label(TIMELINE.left - 6, bottom - 4, "end", "0", "limit"),
    path("tick streak", bars(searched.filter((frame) => frame.n_streaks), (frame) => (frame.n_streaks / most) * (TIMELINE.band - 4)), { style }),
    path("tick failed", bars(failed, () => TIMELINE.band), { style: "stroke-dasharray: 3 2" }),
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
  const { byTime, placed } = placeFrames();
  const series = seriesOfFrames();
  const width = byId("timeline").clientWidth;
  const range = paddedRange(placed.map((frame) => frame.place), placed.length > 20 ? 0.01 : 0.1);
  const x = linear(range, [TIMELINE.left, width - TIMELINE.right]);
  const topOf = (band) => TIMELINE.top + band * (TIMELINE.band + TIMELINE.gap);
  const bottom = topOf(MEASURES.length + 1);

  const cursor = path("cursor", "");
  const tip = html("div", { class: "tip", hidden: "" });
  const nearest = ({ clientX, currentTarget }) => {
    const distance = (frame) => Math.abs(x(frame.place) - (clientX - currentTarget.getBoundingClientRect().left));
    return placed.reduce((best, frame) => (distance(frame) < distance(best) ? frame : best));
  };
  const mousemove = (event) => {
    const frame = nearest(event);
    const at = x(frame.place);
    cursor.setAttribute("d", `M${at},0V${bottom}`);
    show(tip, frameTip(frame));
    tip.style.left = `${at > width / 2 ? at - 292 : at + 12}px`;
    tip.hidden = false;
  };
  const mouseleave = () => {
    cursor.removeAttribute("d");
    tip.hidden = true;
  };

  const picture = svg(
    "svg", { viewBox: `0 0 ${width} ${bottom + 16}`, mousemove, mouseleave, click: (event) => goTo(nearest(event)) },
    ["Streaks", ...MEASURES.map(({ title }) => title)].map((title, band) => [
      svg("rect", { class: "band", x: TIMELINE.left, y: topOf(band), width: width - TIMELINE.left - TIMELINE.right, height: TIMELINE.band, rx: 3 }),
      label(0, topOf(band) + 20, "start", title, "name"),
    ]),
    timelineTicks(range, Math.max(2, (width - TIMELINE.left) / 100), byTime).filter(([place]) => x(place) < width - 24).map(([place, text]) => [
      path("grid", `M${x(place)},${TIMELINE.top}V${bottom}`),
      label(x(place), bottom + 13, "middle", text),
    ]),
    label(0, bottom + 13, "start", byTime ? "UTC" : "Frame"),
    alarms.map((alarm) => alarmShade(alarm, x, bottom)),
    streakBand(placed, x, topOf(0)),
    MEASURES.map((measure, band) => measureBand(measure, series, x, topOf(band + 1))),
    cursor,
  );
  show(byId("timeline"), picture, tip);

  const keys = [...series, alarms.length && { name: "alarm", colour: "var(--alarm)" }, failed.length && { name: "failed", colour: "var(--failed)" }];
  show(byId("legend"), keys.filter(Boolean).map(({ name, colour }) => html("span", {}, html("i", { style: `background: ${colour}` }), name)));
}
