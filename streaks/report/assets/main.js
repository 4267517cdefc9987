// The run at a glance, and what is selected.

const MAX_FAILURES_LISTED = 200;
const TAB_TITLES = { streaks: "Streaks", points: "Points", rejected: "Rejected", frames: "Frames" };
let lists;
let selected;

function drawHeader() {
  const iso = (time) => new Date(time).toISOString();
  const dates = known(firstTime) ? [...new Set([firstTime, lastTime].map(dateText))] : [];
  const hours = isOneNight && `${[...new Set([firstTime, lastTime].map((time) => iso(time).slice(11, 16)))].join(" to ")} UTC`;
  const cameras = tally(searched.map((frame) => frame.camera).filter(Boolean)).map(([name]) => name);
  document.title = joined(["Streak report", dates.join(" to ")]);
  show(byId("title"), "Streak report ", html("span", { class: "dim" }, isOneNight ? dates[0] : dates.join(" to ")));
  show(byId("subtitle"), joined([hours, cameras.length > 3 ? counted(cameras.length, "camera") : cameras.join(", "), folder.split(/[/\\]/).at(-2)]));
  show(byId("footer"), `Written by streaks ${data.version}. Pixels count from 0, with x the column. The tables beside this page hold every measurement.`);

  const median = (name) => quantile(searched.map((frame) => frame[name]), 0.5);
  const tile = (value, caption, colour) => value && html("div", {}, html("b", { class: colour }, value), html("span", {}, caption));
  const [standing, followed] = [streaks, points].map((rows) => rows.filter((row) => row.verdict !== "false"));
  const markedFalse = streaks.length + points.length - standing.length - followed.length;
  const withStreaks = new Set(standing.map((streak) => streak.frame)).size;
  const objects = new Set([...standing, ...followed].map((streak) => streak.object).filter(Boolean)).size;
  show(
    byId("glance"),
    tile(whole(standing.length), noun(standing.length, "streak") + (withStreaks ? ` in ${counted(withStreaks, "frame")}` : ""), "streak"),
    markedFalse > 0 && tile(whole(markedFalse), "marked false"),
    points.length > 0 && tile(whole(followed.length), `followed ${noun(followed.length, "point")}`, "streak"),
    tracks.size > 0 && tile(whole(tracks.size), noun(tracks.size, "track")),
    objects > 0 && tile(whole(objects), `${noun(objects, "object")} named`),
    tile(whole(searched.length), `${noun(searched.length, "frame")} searched`),
    tile(fixed(median("limiting_snr"), 1), "median limiting SNR"),
    tile(withUnit(fixed(median("fwhm"), 1), " px"), "median FWHM"),
    tile(whole(alarms.length), noun(alarms.length, "quality alarm"), alarms.length ? "alarm" : null),
    tile(whole(failed.length), "failed", failed.length ? "failed" : null),
  );
}

function drawNotes() {
  const linkTo = (frame) => link(frame.name, () => goTo(frame));
  show(byId("alarms"), alarms.map((alarm) =>
    html(
      "li", {}, html("b", { class: "alarm" }, "Alarm"), `${alarm.message.replace(/(\d)T(\d)/, "$1 $2")}. `,
      html(
        "span", { class: "dim" }, "Began at ", linkTo(alarm.onset), ", raised at ", linkTo(alarm.raised),
        `, ${alarm.ended_file ? "over" : "not over"} after ${counted(alarm.n_frames, "frame")}.`,
      ),
    )));
  byId("failures").hidden = !failed.length;
  const unlisted = failed.length - MAX_FAILURES_LISTED;
  show(
    byId("failed"),
    failed.slice(0, MAX_FAILURES_LISTED).map((frame) => html("li", {}, html("b", { class: "failed" }, frame.name), frame.message)),
    unlisted > 0 && html("li", { class: "dim" }, `The list of frames has ${whole(unlisted)} more.`),
  );
}

function openTab(kind) {
  for (const [name, list] of Object.entries(lists)) {
    list.element.hidden = name !== kind;
    byId(`tab-${name}`).setAttribute("aria-selected", name === kind);
  }
}

// The address keeps the selection, so that reloading during a night does not lose the place.
const anchorOf = (row) => `#${row.kind}/${row.frame.key}/${row.frame[row.kind]?.indexOf(row) ?? 0}`;

function rowAtAnchor() {
  const [kind, key, index] = location.hash.slice(1).split("/");
  const frame = key && frames.find((candidate) => candidate.key === key);
  return kind === "frames" ? frame : Object.hasOwn(lists, kind) && frame?.[kind]?.[Number(index)];
}

async function select(row) {
  selected = row;
  openTab(row.kind);
  lists[row.kind].reveal(row);
  const views = await viewsOf(row.frame);
  if (row !== selected) return;
  drawDetail(row, views);
  history.replaceState(null, "", anchorOf(row));
}

async function goTo(row) {
  await select(row);
  byId("detail").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

function start() {
  drawHeader();
  drawNotes();
  lists = makeLists();
  for (const [kind, list] of Object.entries(lists)) {
    const click = () => {
      const row = list.selected ?? list.shown[0];
      if (row) select(row);
      else openTab(kind);
    };
    byId("tabs").append(html("button", { id: `tab-${kind}`, role: "tab", click }, TAB_TITLES[kind], html("small", {}, whole(list.rows.length))));
    byId("lists").append(list.element);
  }
  const first = rowAtAnchor() || lists.streaks.shown[0] || lists.points?.shown[0] || lists.frames.shown[0];
  openTab("streaks");
  if (first) select(first);
  byId("detail").hidden = !first;

  // The plots are drawn to the pixel, so a new width needs new ones.
  let width = byId("browser").clientWidth;
  drawTimeline();
  new ResizeObserver(() => {
    if (width === byId("browser").clientWidth) return;
    width = byId("browser").clientWidth;
    requestAnimationFrame(() => {
      drawTimeline();
      if (selected) drawDetail(selected, receivedViews.get(selected.frame.key));
    });
  }).observe(byId("browser"));
}
