// The run's tables as linked rows, and each frame's views.

// A review offers the candidates that are at least this likely to be streaks: as many as there are
// streaks, or this many if that is more.
const LEAST_DOUBTFUL_PROBABILITY = 0.01;
const FEWEST_CANDIDATES_OFFERED = 20;
const SAME_ENDS_PX = 0.02; // the views hold ends to two decimals

// load() sets all of these, and in a review sets them again whenever the results change.
let data, isReview, folder, frames, streaks, points, rejected, alarms, tracks, doubtful;
let searched, failed, skipped, firstTime, lastTime, isOneNight;
let verdictChanges = 0; // a count by which the lists know that they are out of date

function decoded(column) {
  if (Array.isArray(column)) return column;
  const text = atob(column.f4 ?? column.f8);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new ("f4" in column ? Float32Array : Float64Array)(bytes.buffer);
}

function rowsOf(table) {
  const columns = Object.entries(table).map(([name, column]) => [name, decoded(column)]);
  return Array.from(columns[0][1], (_, index) => {
    const row = {};
    for (const [name, values] of columns) row[name] = values[index];
    return row;
  });
}

function commonFolder(paths) {
  let common = (paths[0] ?? "").replace(/[^/\\]*$/, "");
  for (const path of paths) {
    while (!path.startsWith(common)) common = common.replace(/[^/\\]*.$/, "");
  }
  return common;
}

// The value at a share of the way through the known values; NaN if there are none.
function quantile(values, share) {
  const sorted = Float64Array.from(values.filter(known)).sort();
  return sorted[Math.round(share * (sorted.length - 1))] ?? NaN;
}

function tally(words) {
  const counts = new Map();
  for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1]);
}

const splitFlags = (flags) => (flags ? flags.split(",") : []);

const endsOf = (row) => [row.x0, row.y0, row.x1, row.y1];
const hasEnds = (row, ends) => endsOf(row).every((value, i) => Math.abs(value - ends[i]) < SAME_ENDS_PX);

function load(tables) {
  data = tables;
  isReview = "edition" in data;
  loadFrames();
  loadFindings();
  loadTracks();
  loadAlarms();
  doubtful = isReview ? byDoubt() : [];
}

function loadFrames() {
  frames = rowsOf(data.frames);
  folder = commonFolder(frames.map((frame) => frame.file));
  const framesInFile = new Map(tally(frames.map((frame) => frame.file)));
  for (const frame of frames) {
    const part = framesInFile.get(frame.file) > 1 ? `[${frame.hdu}${frame.plane ? `,${frame.plane}` : ""}]` : "";
    frame.target = frame.name = frame.file.slice(folder.length) + part;
    // JavaScript has no leap seconds.
    frame.time = Date.parse(`${frame.time_mid.slice(0, 23).replace(":60.", ":59.")}Z`);
    Object.assign(frame, { kind: "frames", frame, flags: splitFlags(frame.flags), streaks: [], points: [], rejected: [] });
    if (frame.flags.includes("assumed_fwhm")) frame.fwhm = NaN;
  }
  for (const copy of data.cleaned) frames[copy.frame].cleaned = copy;
  [searched, failed, skipped] = ["ok", "failed", "skipped"].map((status) => frames.filter((frame) => frame.status === status));
  [firstTime, lastTime] = [0, 1].map((share) => quantile(searched.map((frame) => frame.time), share));
  isOneNight = lastTime - firstTime < 24 * 3600e3;
}

// A row's `target` is its name in the page's address, and on the command line of `streaks review`.
function loadFindings() {
  [streaks, rejected] = [data.streaks, data.rejected].map(rowsOf);
  // A point is drawn and looked up as a line of no length.
  points = rowsOf(data.points).map((row) => ({ ...row, x0: row.x, y0: row.y, x1: row.x, y1: row.y }));
  for (const [kind, rows] of Object.entries({ streaks, points, rejected })) {
    for (const row of rows) {
      Object.assign(row, { kind, frame: frames[row.frame], flags: splitFlags(row.flags), savedVerdict: row.verdict });
      row.length ??= Math.hypot(row.x1 - row.x0, row.y1 - row.y0);
      const rank = row.frame[kind].push(row);
      row.label = `${row.id ?? `r${rank}`}`;
      row.target = `${row.frame.name}:${row.label}`;
    }
  }
}

function loadTracks() {
  tracks = new Map();
  for (const streak of [...streaks, ...points]) {
    streak.track ??= NaN;
    streak.object = streak.status === "identified" ? joined([streak.norad_id, streak.name], " ") : "";
    if (known(streak.track)) tracks.set(streak.track, tracks.get(streak.track) ?? []).get(streak.track).push(streak);
  }
  for (const members of tracks.values()) members.sort((a, b) => a.frame.time - b.frame.time);
}

function loadAlarms() {
  alarms = rowsOf(data.alarms);
  const inFile = (file) => frames.filter((frame) => frame.file === file);
  for (const alarm of alarms) {
    alarm.onset = inFile(alarm.file).find(({ hdu, plane }) => hdu === alarm.hdu && plane === alarm.plane);
    alarm.raised = inFile(alarm.raised_file).find((frame) => frame.time_mid === alarm.raised_time) ?? alarm.onset;
  }
}

// All that was found and the best candidates, with the probability nearest to a half first.
// Rows without one follow: what was found, faintest first, and then the narrowest rejections.
// An added streak is left out, as it has its verdict from the start.
function byDoubt() {
  const orLast = (value) => (known(value) ? value : Infinity);
  const found = [...streaks, ...points].filter((row) => !row.flags.includes("manual")).sort((a, b) => a.snr - b.snr);
  const best = rejected
    .filter((row) => !(row.probability < LEAST_DOUBTFUL_PROBABILITY))
    .sort((a, b) => orLast(-a.probability) - orLast(-b.probability) || orLast(a.evidence) - orLast(b.evidence) || 0)
    .slice(0, Math.max(FEWEST_CANDIDATES_OFFERED, found.length));
  const certainty = (row) => orLast(Math.abs(row.probability - 0.5));
  return [...found, ...best].sort((a, b) => certainty(a) - certainty(b) || 0);
}

// Names grow longer when frames of another folder join the run, so an earlier one may be an ending.
function rowNamed(rows, target) {
  const exact = rows.find((row) => row.target === target);
  if (exact || !target) return exact;
  const longer = rows.filter((row) => row.target.endsWith(target) && /[/\\]/.test(row.target.at(-target.length - 1)));
  return longer.length === 1 ? longer[0] : undefined;
}

load(JSON.parse(byId("data").textContent));

const receivedViews = new Map();

function receiveViews(key, index, images) {
  const url = (name) => `data:image/jpeg;base64,${images[name]}`;
  if (index.version === data.viewsVersion) receivedViews.set(key, { ...index, url });
}

const needsLoading = ({ key }) => Boolean(key && data.viewsFolder && !receivedViews.has(key));

// Resolves to undefined where the frame has no views, or their file is gone.
function viewsOf({ key }) {
  if (!needsLoading({ key })) return Promise.resolve(receivedViews.get(key));
  return new Promise((resolve) => {
    const done = ({ target }) => {
      target.remove();
      resolve(receivedViews.get(key));
    };
    document.head.append(html("script", { src: `${data.viewsFolder}/${key}.views.js`, load: done, error: done }));
  });
}

// The view that was made of this streak or candidate.
const viewOf = (views, row) => views?.find(({ ends }) => hasEnds(row, ends));
