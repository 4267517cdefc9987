// The run at a glance: its totals, the objects that were named, its alarms and its failures.

const MAX_NOTES_LISTED = 200;
const MAX_OBJECTS_LISTED = 12;

const isStanding = (row) => row.verdict !== "false";
// The pieces of a trail across a mosaic are one streak.
const countedOnce = (rows) => [...new Map(rows.map((row) => [known(row.trail) ? row.trail : row, row])).values()];
const namedObjects = () => tally(countedOnce([...streaks, ...points].filter(isStanding)).map((row) => row.object).filter(Boolean));

// Opens a list with only these of its filters set, and scrolls to it.
function goToList(name, filters = {}) {
  const list = listNamed(name);
  const settings = Object.entries(filters).map(([filter, value]) => [list.key(filter), value]);
  change({ list: name, ...list.withoutFilters(), ...Object.fromEntries(settings) });
  byId("browser").scrollIntoView();
}

const goToObject = (object) => goToList(streaks.some((row) => row.object === object) ? "streaks" : "points", { object });

function drawHeader() {
  const iso = (time) => new Date(time).toISOString();
  const dates = known(firstTime) ? [...new Set([firstTime, lastTime].map(dateText))] : [];
  const hours = isOneNight && `${[...new Set([firstTime, lastTime].map((time) => iso(time).slice(11, 16)))].join(" to ")} UTC`;
  const cameras = tally(searched.map((frame) => frame.camera).filter(Boolean)).map(([name]) => name);
  document.title = joined(["Streak report", dates.join(" to ")]);
  show(byId("title"), "Streak report ", html("span", { class: "dim" }, isOneNight ? dates[0] : dates.join(" to ")));
  show(byId("subtitle"), joined([hours, cameras.length > 3 ? counted(cameras.length, "camera") : cameras.join(", "), folder.split(/[/\\]/).at(-2)]));
  show(byId("footer"), `Written by streaks ${data.version}. Pixels count from 0, with x the column. The tables beside this page hold every measurement.`);
}

function drawTotals() {
  const median = (name) => quantile(searched.map((frame) => frame[name]), 0.5);
  const tile = (value, caption, colour, click) =>
    value && html(click ? "button" : "div", { click }, html("b", { class: colour }, value), html("span", {}, caption));
  const statusTile = (rows, status, colour) => tile(whole(rows.length), status, colour, rows.length ? () => goToList("frames", { status }) : null);
  const [standing, followed] = [streaks, points].map((rows) => rows.filter(isStanding));
  const markedFalse = streaks.length + points.length - standing.length - followed.length;
  const withStreaks = new Set(standing.map((streak) => streak.frame)).size;
  const joinedCount = countedOnce(standing).length;
  const objects = namedObjects();
  show(
    byId("glance"),
    tile(whole(joinedCount), noun(joinedCount, "streak") + (withStreaks ? ` in ${counted(withStreaks, "frame")}` : ""), "streak"),
    markedFalse > 0 && tile(whole(markedFalse), "marked false"),
    points.length > 0 && tile(whole(followed.length), noun(followed.length, "point"), "streak"),
    tracks.size > 0 && tile(whole(tracks.size), noun(tracks.size, "track")),
    objects.length > 0 && tile(whole(objects.length), `${noun(objects.length, "object")} named`, null, () => goToObject(objects[0][0])),
    tile(whole(searched.length), `${noun(searched.length, "frame")} searched`),
    tile(fixed(median("limiting_snr"), 1), "median limiting SNR"),
    tile(withUnit(fixed(median("fwhm"), 1), " px"), "median FWHM"),
    tile(whole(alarms.length), noun(alarms.length, "quality alarm"), alarms.length ? "alarm" : null),
    skipped.length > 0 && statusTile(skipped, "skipped"),
    statusTile(failed, "failed", failed.length ? "failed" : null),
  );
  const unlisted = objects.length - MAX_OBJECTS_LISTED;
  byId("objects").hidden = !objects.length;
  show(
    byId("objects"), "Named: ",
    objects.slice(0, MAX_OBJECTS_LISTED).map(([object, count], i) => [i > 0 && ", ", link(object, () => goToObject(object)), ` (${whole(count)})`]),
    unlisted > 0 && `, and ${whole(unlisted)} more in the list's column Object`,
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
  byId("failures").hidden = !failed.length && !skipped.length;
  const unlisted = failed.length - MAX_NOTES_LISTED;
  show(
    byId("failed"),
    failed.slice(0, MAX_NOTES_LISTED).map((frame) => html("li", {}, html("b", { class: "failed" }, frame.name), frame.message)),
    unlisted > 0 && html("li", { class: "dim" }, `The list of frames has ${whole(unlisted)} more.`),
  );
  show(byId("skipped"), tally(skipped.map((frame) => frame.message)).slice(0, MAX_NOTES_LISTED).map(([cause, count]) =>
    html("li", {}, html("b", {}, `${counted(count, "frame")} skipped`), cause)));
}

function drawOverview() {
  drawHeader();
  drawTotals();
  drawCensus();
  drawNotes();
  drawTimeline();
}
