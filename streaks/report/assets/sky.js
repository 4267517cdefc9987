// Pictures of the sky with marks that stay clear of what they mark. As in DS9, y runs up.

const SKY_SIZE = 380; // screen pixels, for which the marks are sized

// A dark edge keeps a mark visible among bright stars.
const mark = (d) => [path("halo", d), path("mark", d)];

// Returns a function from distances along and across a line to the picture's coordinates.
function lineCoordinates(row) {
  const angle = Math.atan2(row.y1 - row.y0, row.x1 - row.x0);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return (along, across) => [row.x0 + along * cos - across * sin, -(row.y0 + along * sin + across * cos)];
}

function streakMarks(streak, pixel, isChosen) {
  const at = lineCoordinates(streak);
  const gap = Math.max(5 * pixel, 2 * streak.fwhm);
  const arm = Math.min(8 * pixel, streak.length / 3);
  const corners = [[0, arm], [streak.length, -arm]].flatMap(([end, inward]) =>
    [-1, 1].map((side) => `M${at(end, side * (gap + 6 * pixel))}L${at(end, side * gap)}L${at(end + inward, side * gap)}`));
  const endLabel = (end) => {
    const [x, y] = at(end ? streak.length - arm : arm, gap + 15 * pixel);
    return svg("text", { x, y, style: `font-size: ${11 * pixel}px; stroke-width: ${3 * pixel}px` }, `${end}`);
  };
  // Sparse dots, well off the line, tell which ends belong together.
  const rail = (side) => [0, 1, 2, 3, 4, 5, 6, 7, 8].map((eighths) =>
    at((eighths / 8) * streak.length, side * (gap + 6 * pixel) + (streak.bow || 0) * eighths * (8 - eighths) / 16));
  return [mark(corners.join("")), path("mark rail", `M${rail(-1).join("L")}M${rail(1).join("L")}`), isChosen && [0, 1].map(endLabel)];
}

function outline(candidate, pixel) {
  const at = lineCoordinates(candidate);
  const gap = Math.max(5 * pixel, 1.5 * candidate.fwhm);
  const end = candidate.length + gap;
  return mark(`M${at(-gap, -gap)}L${at(end, -gap)}L${at(end, gap)}L${at(-gap, gap)}Z`);
}

function marked(row, pixel, chosen) {
  const at = lineCoordinates(row);
  const isStreak = row.kind === "streaks";
  const click = (event) => {
    event.stopPropagation();
    select(row);
  };
  return svg(
    "g", { class: `${row.kind === "rejected" ? "rejected" : "streak"} ${chosen.kind === "frames" || row === chosen ? "" : "aside"} ${row.verdict === "false" ? "false" : ""}` },
    svg("title", {}, `${row.reason ? spaced(row.reason) : `${row.kind.slice(0, -1)} ${row.id}`}, SNR ${snrText(row.snr)}`),
    isStreak ? streakMarks(row, pixel, row === chosen) : outline(row, pixel),
    path("target", `M${at(0, 0)}L${at(row.length, 0)}`, { click }),
  );
}

// A box is left, bottom, width and height in the frame's pixels.
const placed = ([left, bottom, width, height]) => ({ x: left - 0.5, y: 0.5 - bottom - height, width, height });

// `box` is what the image covers, and `view` is the box that is shown.
function skyPicture(url, box, view, rows, chosen) {
  const pixel = Math.max(view[2], view[3]) / SKY_SIZE;
  return svg(
    "svg", { viewBox: Object.values(placed(view)).join(" ") },
    svg("image", { href: url, preserveAspectRatio: "none", ...placed(box) }),
    rows.map((row) => marked(row, pixel, chosen)),
  );
}

let isFrameEnlarged = false;

function framePicture(views, chosen) {
  const { frame } = chosen;
  const [rows, columns] = views.shape;
  const lines = [...(["streaks", "points"].includes(chosen.kind) ? [] : frame.rejected), ...frame.streaks, ...frame.points];
  const click = ({ currentTarget }) => (isFrameEnlarged = currentTarget.closest(".summary").classList.toggle("wide"));
  const orange = lines.some((row) => row.reason) ? ", and rejected candidates in orange" : "";
  return html(
    "figure", { class: "sky frame", click },
    skyPicture(views.url(views.frame.image), views.frame.box, [0, 0, columns, rows], lines, chosen),
    html("figcaption", {}, html("b", {}, "Frame"), `All ${columns} × ${rows} px, less the sky. What was found is marked in green${orange}. Click to enlarge.`),
  );
}

// A candidate with no close-up of its own is shown enlarged from the picture of the frame.
function closeUp(views, candidate) {
  const stamp = viewOf(views.stamps, candidate);
  const side = Math.round(Math.max(1.4 * candidate.length, Math.max(...views.shape) / 6));
  const around = [(candidate.x0 + candidate.x1 - side) / 2, (candidate.y0 + candidate.y1 - side) / 2, side, side];
  const { image, box } = stamp ?? views.frame;
  const view = stamp ? box : around;
  return figure("sky stamp", "Close-up", `The ${view[2]} × ${view[3]} px around it.`, skyPicture(views.url(image), box, view, [candidate], candidate));
}

const BLINK_STEP_S = 0.4;

// The same patch of sky in one frame after another. The patches lie side by side in one image.
function blink(views, stack) {
  const { image, side, frames: shown, places } = stack.blink;
  const boxes = shown.map((_, n) => `${n * side} 0 ${side} ${side}`);
  const marks = shown.map((frame, n) => {
    const [x, y, r] = [places[n][0] + 0.5, side - 0.5 - places[n][1], side / 9];
    const ring = `M${x - r},${y}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
    const style = `font-size: ${side / 18}px; stroke-width: ${side / 70}px`;
    const name = svg("text", { x: side / 2, y: side / 18, style }, frame === stack.frame ? "this frame" : `frame ${frame + 1} of the stack`);
    const isInside = [x, y].every((at) => at > r && at < side - r);
    return svg("g", { class: "streak", transform: `translate(${n * side})` }, isInside && mark(ring), name);
  });
  const begin = matchMedia("(prefers-reduced-motion)").matches ? "click" : "0s";
  const click = () => (picture.animationsPaused() ? picture.unpauseAnimations() : picture.pauseAnimations());
  const picture = svg(
    "svg", { viewBox: boxes[shown.indexOf(stack.frame)], click: begin === "0s" ? click : null },
    svg("animate", { attributeName: "viewBox", values: boxes.join(";"), calcMode: "discrete", dur: `${BLINK_STEP_S * shown.length}s`, begin, repeatCount: "indefinite" }),
    svg("image", { href: views.url(image), width: shown.length * side, height: side, preserveAspectRatio: "none" }),
    marks,
  );
  return figure("sky stamp blink", "Blink", "The same stars in one frame after another, smoothed. The object is ringed while it is among them. Click to pause.", picture);
}
