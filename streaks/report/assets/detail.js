// The panel that shows one streak, point, rejected candidate or frame.

const chips = (flags) => flags.length > 0 && flags.map((flag) => html("span", { class: "chip" }, spaced(flag)));
const position = (x, y) => `${fixed(x, 1)}, ${fixed(y, 1)}`;
const withError = (value, error) => joined([value, error], " ± ");

function facts(entries) {
  const given = Object.entries(entries).filter(([, value]) => value);
  return html("dl", {}, given.map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));
}

const verdictOf = (row) => row.verdict && html("b", { class: row.verdict === "true" ? "streak" : "failed" }, `marked ${row.verdict}`);

function trackOf(streak) {
  const members = tracks.get(streak.track);
  if (!members) return "";
  const at = members.indexOf(streak);
  const step = (text, other) => other && [" · ", link(text, () => select(other))];
  return [`${streak.track}, ${streak.kind.slice(0, -1)} ${at + 1} of ${members.length}`, step("earlier", members[at - 1]), step("later", members[at + 1])];
}

const wcsOf = (frame) => joined([frame.wcs_source, frame.wcs_stars > 0 && `${frame.wcs_stars} stars matched`, frame.wcs_stars === 0 && "in doubt"], ", ");

const streakFacts = (streak) => ({
  Verdict: verdictOf(streak),
  Object: streak.object || joined([streak.status, streak.note], ": "),
  Track: trackOf(streak),
  SNR: joined([snrText(streak.snr), known(streak.track_snr) && `${snrText(streak.track_snr)} in the stack`], "; "),
  "End 0 (x, y)": withError(position(streak.x0, streak.y0), withUnit(rounded(streak.along0_err, 2), " px along")),
  "End 1 (x, y)": withError(position(streak.x1, streak.y1), withUnit(rounded(streak.along1_err, 2), " px along")),
  Length: `${fixed(streak.length, 1)} px at ${fixed(streak.angle, 1)}°`,
  FWHM: joined([`${fixed(streak.fwhm, 1)} px`, withUnit(fixed(streak.frame.fwhm, 1), " px for the PSF")], "; "),
  Flux: withError(rounded(streak.flux), rounded(streak.flux_err, 2)),
  Magnitude: fixed(streak.mag, 2),
  "Midpoint, ICRS": joined([raText(streak.ra_mid), decText(streak.dec_mid)], " "),
  WCS: wcsOf(streak.frame),
  Motion: joined([withUnit(rounded(streak.rate, 4), "″/s"), known(streak.position_angle) && `end 1 at PA ${fixed(streak.position_angle, 1)}°`], ", "),
  Direction: known(streak.first_end) && `from end ${streak.first_end} to end ${1 - streak.first_end}`,
  "Flashes every": joined([withUnit(rounded(streak.flash_period), " s"), withUnit(rounded(streak.flash_spacing), " px")], ", "),
  Flags: chips(streak.flags),
});

const pointFacts = (point) => ({
  Object: point.object || joined([point.status, point.note], ": "),
  Track: trackOf(point),
  SNR: snrText(point.snr),
  "Place (x, y)": withError(position(point.x, point.y), withUnit(rounded(point.x_err, 2), " px")),
  Flux: withError(rounded(point.flux), rounded(point.flux_err, 2)),
  Magnitude: fixed(point.mag, 2),
  "At mid-exposure, ICRS": joined([raText(point.ra), decText(point.dec)], " "),
  "Star trails": joined([`${fixed(point.trail_length, 1)} px`, withUnit(rounded(point.rate, 4), "″/s")], ", "),
  Flags: chips(point.flags),
  Verdict: verdictOf(point),
});

const candidateFacts = (candidate) => ({
  Verdict: verdictOf(candidate),
  "Better explained as": html("span", { class: "rejected" }, spaced(candidate.reason)),
  Margin: withUnit(rounded(candidate.evidence), " in log-likelihood, over a streak"),
  SNR: snrText(candidate.snr),
  "From (x, y)": position(candidate.x0, candidate.y0),
  "To (x, y)": position(candidate.x1, candidate.y1),
  Length: `${fixed(candidate.length, 1)} px`,
  FWHM: joined([withUnit(fixed(candidate.fwhm, 1), " px"), withUnit(fixed(candidate.frame.fwhm, 1), " px for the PSF")], "; "),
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
  Flags: chips(frame.flags),
});

function detailHeading(row) {
  const { frame } = row;
  const title = { streaks: `Streak ${row.id} in `, points: `Point ${row.id} in `, rejected: `Rejected candidate ${targetOf(row).split(":").at(-1)} in ` }[row.kind];
  const circumstances = [withUnit(timeText(frame.time_mid, 23), " UTC"), withUnit(rounded(frame.exposure), " s"), frame.camera, frame.filter];
  return html(
    "div", { class: "heading" },
    html("h2", {}, title, title ? link(frame.name, () => select(frame)) : frame.name),
    html("p", { class: "dim" }, joined(circumstances)),
  );
}

function whyNoPicture(frame) {
  if (frame.status !== "ok") return "This frame was not searched.";
  if (!frame.key) return "No picture is kept of a frame with no streak and no candidate.";
  if (!data.viewsFolder) return "No picture was kept of this frame.";
  return `The pictures of this frame were not found. They belong in the folder ${data.viewsFolder}, beside this page.`;
}

function drawDetail(row, views) {
  const panel = byId("detail");
  const width = panel.clientWidth - 32; // less the padding
  const view = row.kind === "streaks" && viewOf(views?.streaks, row);
  const stack = row.kind === "streaks" && viewOf(views?.stacks, row);
  const sideWidth = width < 560 ? width : width / 2 - 10;
  show(
    panel,
    detailHeading(row),
    html(
      "div", { class: "summary" },
      views ? framePicture(views, row) : html("p", { class: "empty" }, whyNoPicture(row.frame)),
      html(
        "div", {},
        facts({ streaks: streakFacts, points: pointFacts, rejected: candidateFacts, frames: frameFacts }[row.kind](row)),
        view?.cross && figure("plot cross", "Cross profile", "mean over sky; the FWHM is dashed", crossProfile(view, row, sideWidth)),
        views && ["rejected", "points"].includes(row.kind) && closeUp(views, row),
      ),
    ),
    stack && stackPlots(views, stack, sideWidth),
    view && plotsAlong(views, view, row, width),
  );
}
