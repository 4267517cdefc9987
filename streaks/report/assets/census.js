// The night summed up: how often streaks came, what they cost, and what drew them.

const MAX_CONSTELLATIONS_LISTED = 12;

function drawCensus() {
  const census = data.census;
  byId("census").hidden = !census.n_streaks && !census.constellations.length && !census.n_unknown;
  const figure = (value, caption) => known(value) && [html("b", {}, rounded(value)), caption];
  const figures = [
    figure(census.streaks_per_hour, " streaks an hour of open shutter"),
    figure(census.streaks_per_hour_and_square_degree, " streaks an hour and square degree"),
    known(census.lost_share) && figure(100 * census.lost_share, "% of the pixels lost"),
  ].filter(Boolean);
  show(byId("rates"), figures.map((each, i) => [i > 0 && " · ", each]));
  drawConstellations(census.constellations);
  drawUnknown(census);
}

function drawConstellations(groups) {
  const line = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const unlisted = groups.length - MAX_CONSTELLATIONS_LISTED;
  byId("constellations").hidden = !groups.length;
  show(
    byId("constellations"),
    line("th", ["Constellation", "Objects", "Sightings", "Median mag", "Brightest", "Faintest", "At 1,000 km"]),
    groups.slice(0, MAX_CONSTELLATIONS_LISTED).map((group) =>
      line("td", [
        group.name, whole(group.objects), whole(group.sightings),
        ...["mag", "brightest", "faintest", "mag_1000km"].map((name) => fixed(group[name], 1)),
      ])),
    unlisted > 0 && line("td", [`and ${whole(unlisted)} more`]),
  );
}

function drawUnknown({ n_unknown: count, unknown }) {
  const sightings = [...streaks, ...points];
  const linkTo = (rows) => {
    const first = sightings[rows[0]];
    const label = known(first.track) ? `track ${first.track} (${whole(rows.length)})` : first.target;
    return link(label, () => goTo(first));
  };
  show(
    byId("unknown"),
    count == null ? "Run streaks identify for the magnitudes by constellation, and the unknown objects." : [
      `${counted(count, "unknown object")}, which no orbit fits`,
      unknown.map((rows, i) => [i > 0 ? ", " : ": ", linkTo(rows)]),
      count > unknown.length && `, and ${whole(count - unknown.length)} more`,
    ],
  );
}
