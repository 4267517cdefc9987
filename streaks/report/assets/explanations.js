// A plain sentence for each word of the tables that a newcomer cannot guess.

// What a rejected candidate most resembles, by its `reason`.
const REASONS = {
  bad_line: "It looks like a bad row or column of the detector: it runs exactly along the pixels.",
  cosmic_ray: "It looks like a cosmic ray: short, uneven, and sharper than the optics can draw.",
  compact: "It looks like a star, a close pair of stars or a halo: too short for its width.",
  bleed: "It looks like charge that overflowed along a row or column from a saturated star.",
  spike: "It looks like a diffraction spike: it points at a far brighter star, which may be outside the frame, and fades away from it.",
  star_chain: "It looks like a few stars or warm pixels that happen to lie in a row.",
  edge: "It looks like the edge of something in the background, such as a reflection or a step between amplifiers.",
  patch: "It looks like one bright spot with noise in line with it: nearly all of its light is in a short stretch.",
  galaxy: "It looks like a galaxy seen edge-on: a soft oval that is brightest in the middle.",
  arc: "It looks like part of a ring or an arc, curved more tightly than a satellite's path can be.",
  texture: "It looks like part of a pattern, such as fringes or banding: the lines beside it are much the same.",
  diffuse: "It looks like a wisp of nebula or cloud: wider than the stars, and faint or lumpy.",
  wing: "It looks like the flank of a brighter streak beside it.",
  trailed_star: "It looks like a trailed star: the stars of this frame have the same length and direction, or the mount was moving.",
  static: "It does not move: the neighbouring frames, or the whole video, show it in the same place.",
  crosstalk: "It looks like the electronic ghost of a bright streak in another amplifier of the detector.",
  sky_line: "It looks like a line of a spectrum: the frame is one, and it runs along or across the other lines.",
};

const endFlags = (end) => ({
  [`end${end}_outside`]: `The streak leaves the frame or its data at end ${end}, so the object went on further.`,
  [`end${end}_faded`]: `The light dies away at end ${end} instead of stopping, so that end has no known time.`,
  [`end${end}_covered`]: `A star or another line lies on end ${end}, so its place is less certain, as its error says.`,
});

// The flags of streaks, points and frames.
const FLAGS = {
  ...endFlags(0),
  ...endFlags(1),
  saturated: "Some of its pixels are full, so it is brighter than its flux and magnitude say.",
  curved: "It bends by more than a quarter of its own width.",
  broad: "It is much wider than the stars, as a near object out of focus is.",
  combined: "The frame is made of many exposures, so no rate, magnitude or timed position can be given.",
  sought: "It is too faint for this chip alone, and was found along the line of a trail on another.",
  manual: "A person drew it, or accepted it from among the rejected candidates.",
  stacked: "It was found by its even motion through several frames. This one alone shows it too faintly, or as a dot like any star.",
  predicted: "This frame does not show it well enough to place it, so it is put where its motion leads. No position is exported.",
  flare: "It is much brighter for a stretch, as when a panel glints in the Sun.",
  dropout: "It is much fainter for a stretch.",
  flashing: "Its brightness repeats, as that of a tumbling object or an aircraft's light does.",
  on_trail: "It lies on a star's trail, which makes its place and brightness less sure.",
  blended: "Something else lies too close for the two to be measured apart. For a streak, no position is exported. For a point, the magnitude is uncertain.",
  assumed_fwhm: "There were too few stars to measure their width, so a usual one was assumed.",
  trailed_stars: "The stars are trails: the telescope did not follow the sky.",
  slew: "The stars' trails wander, as when the mount moves during an exposure.",
  spectrum: "The frame is a spectrum, not a picture of the sky.",
  bayer: "The frame is the raw mosaic of a colour camera.",
  stretched: "It is a picture whose values went through a tone curve, so it gives no magnitudes.",
  busy: "This frame holds so many lines that some of its streaks may be missing.",
  neighbours: "It was compared with other frames of the same field, to drop what does not move.",
  unregistered: "The stars of at least one neighbouring frame did not match, so that frame was not used.",
};

// Why a streak has no name, by its `status` in identities.ecsv.
const WHY_UNNAMED = {
  ambiguous: "Not named: several orbits fit it, or one orbit fits two streaks",
  uncorrelated: "Not named: no orbit of the catalogue fits it",
  skipped: "Not compared with the catalogue",
};

// `evidence` is the natural log of the odds against a streak.
function evidenceSentence(evidence) {
  if (!known(evidence)) return "";
  const odds = Math.exp(Math.abs(evidence));
  const ratio = odds > 1e6 ? "over a million to 1" : `${rounded(Number(odds.toPrecision(2)))} to 1`;
  return `${rounded(evidence)}: the odds are ${ratio} ${evidence < 0 ? "on a streak, which was too little to keep it" : "against a streak"}.`;
}
