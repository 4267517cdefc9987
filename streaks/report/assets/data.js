// The run's tables as linked rows, and each frame's views.

const data = JSON.parse(byId("data").textContent);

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

const frames = rowsOf(data.frames);
const streaks = rowsOf(data.streaks);
// A point is drawn and looked up as a line of no length.
const points = rowsOf(data.points).map((row) => ({ ...row, x0: row.x, y0: row.y, x1: row.x, y1: row.y }));
const rejected = rowsOf(data.rejected);
const alarms = rowsOf(data.alarms);
const folder = commonFolder(frames.map((frame) => frame.file));
const framesInFile = new Map(tally(frames.map((frame) => frame.file)));

for (const frame of frames) {
  const part = framesInFile.get(frame.file) > 1 ? `[${frame.hdu}${frame.plane ? `,${frame.plane}` : ""}]` : "";
  frame.name = frame.file.slice(folder.length) + part;
  // JavaScript has no leap seconds.
  frame.time = Date.parse(`${frame.time_mid.slice(0, 23).replace(":60.", ":59.")}Z`);
  Object.assign(frame, { kind: "frames", frame, flags: splitFlags(frame.flags), streaks: [], points: [], rejected: [] });
  if (frame.flags.includes("assumed_fwhm")) frame.fwhm = NaN;
}
for (const [kind, rows] of Object.entries({ streaks, points, rejected })) {
  for (const row of rows) {
    Object.assign(row, { kind, frame: frames[row.frame], flags: splitFlags(row.flags) });
    row.length ??= Math.hypot(row.x1 - row.x0, row.y1 - row.y0);
    row.frame[kind].push(row);
  }
}

const tracks = new Map();
for (const streak of [...streaks, ...points]) {
  streak.track ??= NaN;
  streak.object = streak.status === "identified" ? joined([streak.norad_id, streak.name], " ") : "";
  if (known(streak.track)) tracks.set(streak.track, tracks.get(streak.track) ?? []).get(streak.track).push(streak);
}
for (const members of tracks.values()) members.sort((a, b) => a.frame.time - b.frame.time);

// How `streaks review` names a streak or candidate on the command line.
const targetOf = (row) => `${row.frame.name}:${row.id ?? `r${row.frame.rejected.indexOf(row) + 1}`}`;

for (const alarm of alarms) {
  const inFile = (file) => frames.filter((frame) => frame.file === file);
  alarm.onset = inFile(alarm.file).find(({ hdu, plane }) => hdu === alarm.hdu && plane === alarm.plane);
  alarm.raised = inFile(alarm.raised_file).find((frame) => frame.time_mid === alarm.raised_time) ?? alarm.onset;
}

const searched = frames.filter((frame) => frame.status === "ok");
const failed = frames.filter((frame) => frame.status === "failed");
const times = searched.map((frame) => frame.time);
const [firstTime, lastTime] = [quantile(times, 0), quantile(times, 1)];
const isOneNight = lastTime - firstTime < 24 * 3600e3;

const receivedViews = new Map();

function receiveViews(key, index, images) {
  const url = (name) => `data:image/jpeg;base64,${images[name]}`;
  if (index.version === data.viewsVersion) receivedViews.set(key, { ...index, url });
}

// Resolves to undefined where the frame has no views, or their file is gone.
function viewsOf({ key }) {
  if (!key || !data.viewsFolder || receivedViews.has(key)) return Promise.resolve(receivedViews.get(key));
  return new Promise((resolve) => {
    const done = ({ target }) => {
      target.remove();
      resolve(receivedViews.get(key));
    };
    document.head.append(html("script", { src: `${data.viewsFolder}/${key}.views.js`, load: done, error: done }));
  });
}

// The view that was made of this streak or candidate.
const viewOf = (views, row) =>
  views?.find(({ ends }) => [row.x0, row.y0, row.x1, row.y1].every((v, i) => Math.abs(v - ends[i]) < 0.02));
