// The panel that shows one streak, point, rejected candidate or frame.

const VERDICT_COLOURS = { true: "streak", false: "failed" };
const DETAIL_PADDING_PX = 32;
const TWO_COLUMNS_PX = 560; // the least width at which pictures stand side by side

const position = (x, y) => `${fixed(x, 1)}, ${fixed(y, 1)}`;
const withError = (value, error) => joined([value, error], " ± ");

function facts(entries) {
  const given = Object.entries(entries).filter(([, value]) => value);
  return html("dl", {}, given.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
}

const verdictOf = (row) => row.verdict && html("b", { class: VERDICT_COLOURS[row.verdict] }, `marked ${row.verdict}`);
const probabilityOf = (row) => withUnit(percent(row.probability), " that it is a streak");
const snrOf = (row) => joined([snrText(row.snr), known(row.track_snr) && `${snrText(row.track_snr)} in the stack`], "; ");
const objectOf = (row) => (row.object ? link(row.object, () => goToObject(row.object)) : joined([WHY_UNNAMED[row.status], row.note], ": "));

function trackOf(streak) {
  const members = tracks.get(streak.track);
  return members && `${streak.track}, ${streak.kind.slice(0, -1)} ${members.indexOf(streak) + 1} of ${members.length}`;
}

// Both buttons are always there, and in one place, so that they can be pressed again and again.
function trackSteps(streak) {
  const members = tracks.get(streak.track);
  const step = (name, text, by) => {
    const other = members[members.indexOf(streak) + by];
    return html("button", { id: name, class: "link", title: `The ${name} frame of this track`, "aria-disabled": !other, click: () => other && select(other) }, text);
  };
  return members && html("span", { class: "steps" }, step("earlier", "‹ earlier", -1), step("later", "later ›", 1));
}

// Why a candidate was rejected, and what each flag means.
function explanations(row) {
  const entry = (word, sentence, style) => html("li", {}, html("span", { class: `chip ${style}` }, spaced(word)), sentence);
  const reason = row.reason && entry(row.reason, REASONS[row.reason], "rejected");
  return html("ul", { class: "explanations" }, reason, row.flags.map((flag) => entry(flag, FLAGS[flag], "")));
}

const wcsOf = (frame) => joined([frame.wcs_source, frame.wcs_stars > 0 && `${frame.wcs_stars} stars matched`, frame.wcs_stars === 0 && "in doubt"], ", ");

const streakFacts = (streak) => ({
  Verdict: verdictOf(streak),
  Probability: probabilityOf(streak),
  Object: objectOf(streak),
  Track: trackOf(streak),
  SNR: snrOf(streak),
  "End 0 (x, y)": withError(position(streak.x0, streak.y0), withUnit(rounded(streak.along0_err, 2), " px along")),
  "End 1 (x, y)": withError(position(streak.x1, streak.y1), withUnit(rounded(streak.along1_err, 2), " px along")),
  Length: `${fixed(streak.length, 1)} px at ${fixed(streak.angle, 1)}°`,
  FWHM: joined([`${fixed(streak.fwhm, 1)} px`, withUnit(fixed(streak.frame.fwhm, 1), " px for the stars")], "; "),
  Flux: withError(rounded(streak.flux), rounded(streak.flux_err, 2)),
  Magnitude: fixed(streak.mag, 2),
  "Midpoint, ICRS": joined([raText(streak.ra_mid), decText(streak.dec_mid)], " "),
  WCS: wcsOf(streak.frame),
  Motion: joined([withUnit(rounded(streak.rate, 4), "″/s"), known(streak.position_angle) && `end 1 at PA ${fixed(streak.position_angle, 1)}°`], ", "),
  Direction: known(streak.first_end) && `from end ${streak.first_end} to end ${1 - streak.first_end}`,
  "Flashes every": joined([withUnit(rounded(streak.flash_period), " s"), withUnit(rounded(streak.flash_spacing), " px")], ", "),
});

const pointFacts = (point) => ({
  Verdict: verdictOf(point),
  Object: objectOf(point),
  Track: trackOf(point),
  SNR: snrOf(point),
  "Place (x, y)": withError(position(point.x, point.y), withUnit(rounded(point.x_err, 2), " px")),
  Flux: withError(rounded(point.flux), rounded(point.flux_err, 2)),
  Magnitude: fixed(point.mag, 2),
  "At mid-exposure, ICRS": joined([raText(point.ra), decText(point.dec)], " "),
  [known(point.track_snr) ? "Motion in one exposure" : "Star trails"]: joined([`${fixed(point.trail_length, 1)} px`, withUnit(rounded(point.rate, 4), "″/s")], ", "),
});

const candidateFacts = (candidate) => ({
  Verdict: verdictOf(candidate),
  Probability: probabilityOf(candidate),
  Evidence: evidenceSentence(candidate.evidence),
  SNR: snrText(candidate.snr),
  "From (x, y)": position(candidate.x0, candidate.y0),
  "To (x, y)": position(candidate.x1, candidate.y1),
  Length: `${fixed(candidate.length, 1)} px`,
  FWHM: joined([withUnit(fixed(candidate.fwhm, 1), " px"), withUnit(fixed(candidate.frame.fwhm, 1), " px for the stars")], "; "),
});

const frameFacts = (frame) => ({
  File: frame.file,
  "HDU, plane": `${frame.hdu}, ${frame.plane}`,
  Status: html("span", { class: frame.status }, joined([frame.status, frame.message], ": ")),
  Streaks: frame.streaks.length > 0 && link(whole(frame.streaks.length), () => select(frame.streaks[0])),
  Points: frame.points.length > 0 && link(whole(frame.points.length), () => select(frame.points[0])),
  Rejected: frame.rejected.length > 0 && link(
    tally(frame.rejected.map((row) => spaced(row.reason))).map(([reason, count]) => `${reason} (${count})`).join(", "),
    () => select(frame.rejected[0]),
  ),
  ...Object.fromEntries(MEASURES.map(({ name, title, format }) => [title, format(frame[name])])),
  WCS: wcsOf(frame),
});

function detailHeading(row) {
  const { frame } = row;
  const kind = { streaks: "Streak", points: "Point", rejected: "Rejected candidate" }[row.kind];
  const circumstances = [withUnit(timeText(frame.time_mid, 23), " UTC"), withUnit(rounded(frame.exposure), " s"), frame.camera, frame.filter];
  return html(
    "div", { class: "title" },
    html("h2", {}, kind ? [`${kind} ${row.label} in `, link(frame.name, () => select(frame))] : frame.name),
    trackSteps(row),
    html("p", { class: "dim" }, joined(circumstances)),
  );
}

function cleanedCopy({ picture, copy, changed, problem }) {
  const error = () => image.replaceWith(html("p", { class: "empty" }, `The picture was not found. It belongs at ${decodeURIComponent(picture)}, beside this page.`));
  const image = html("img", { src: picture, alt: "The frame before and after cleaning, and the difference", error });
  const note = `The frame before and after its streaks were taken out, and the difference. ${rounded(100 * changed, 2)}% of the pixels of ${copy} were changed.`;
  return figure("plot cleaned", "Cleaned copy", note, problem && html("p", { class: "alarm" }, `It failed its check: ${problem}`), image);
}

function whyNoPicture(frame) {
  if (frame.status !== "ok") return "This frame was not searched.";
  if (!frame.key) return "No picture is kept of a frame with no streak and no candidate.";
  if (!data.viewsFolder) return "No picture was kept of this frame.";
  return `The pictures of this frame were not found. They belong in the folder ${data.viewsFolder}, beside this page.`;
}

function drawDetail(row, views, isLoading) {
  const panel = byId("detail");
  const width = panel.clientWidth - DETAIL_PADDING_PX;
  const sideWidth = width < TWO_COLUMNS_PX ? width : width / 2 - 10;
  const view = viewOf({ streaks: views?.streaks, rejected: views?.candidates }[row.kind], row);
  const stack = ["streaks", "points"].includes(row.kind) && viewOf(views?.stacks, row);
  keepingFocus(() => show(
    panel,
    detailHeading(row),
    explanations(row),
    html(
      "div", { class: `summary ${isFrameEnlarged ? "wide" : ""}` },
      html(
        "div", {},
        views ? framePicture(views, row) : html("p", { class: "empty" }, isLoading ? "Loading the pictures…" : whyNoPicture(row.frame)),
        view?.cross && crossProfile(view, row, sideWidth),
      ),
      html(
        "div", {},
        facts({ streaks: streakFacts, points: pointFacts, rejected: candidateFacts, frames: frameFacts }[row.kind](row)),
        views && ["rejected", "points"].includes(row.kind) && (stack?.blink ? blink(views, stack) : closeUp(views, row)),
      ),
    ),
    view && plotsAlong(views, view, row, width),
    stack && stackPlots(views, stack, row, sideWidth, width),
    row.kind !== "rejected" && row.frame.cleaned && cleanedCopy(row.frame.cleaned),
  ));
}

let detailShown = [];

// The words appear at once, so that the panel is never of another row than the selected one.
async function showDetail(row) {
  const panel = byId("detail");
  const wanted = [row, row?.verdict, panel.clientWidth];
  if (row && wanted.every((part, i) => part === detailShown[i])) return;
  detailShown = wanted;
  // If a shorter panel shortened the page, all that is in the window would jump.
  const { top, bottom } = panel.getBoundingClientRect();
  panel.style.minHeight = `${Math.max(0, Math.min(bottom, innerHeight) - top)}px`;
  if (!row) return show(panel, html("p", { class: "empty" }, openList.rows().length ? "No row passes the filters." : "This list is empty."));
  const isLoading = needsLoading(row.frame);
  drawDetail(row, receivedViews.get(row.frame.key), isLoading);
  if (!isLoading) return;
  const views = await viewsOf(row.frame);
  if (detailShown === wanted) drawDetail(row, views, false);
}
