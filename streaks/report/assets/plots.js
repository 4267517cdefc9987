// Axes, and the plots of one streak. Those along the streak share their x axis with its cut-outs.

const PLOT_LEFT = 48;
const PLOT_RIGHT = 2;

const linear = ([low, high], [from, to]) => (value) => from + ((value - low) / (high - low)) * (to - from);

function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step || 0);
}

function roundTicks(range, about) {
  const rough = (range[1] - range[0]) / about;
  const power = 10 ** Math.floor(Math.log10(rough));
  return multiples(range, power * [1, 2, 5, 10].find((factor) => factor * power >= 0.7 * rough));
}

function paddedRange(values, share) {
  const [low, high] = [quantile(values, 0), quantile(values, 1)];
  const pad = share * (high - low || Math.abs(high) || 1);
  return [low - pad, high + pad];
}

const path = (style, d, more = {}) => svg("path", { class: style, d, ...more });
const label = (x, y, anchor, text, style) => svg("text", { x, y, "text-anchor": anchor, class: style }, text);
const figure = (style, title, note, ...content) =>
  html("figure", { class: style }, html("figcaption", {}, html("b", {}, title), note), content);

const pointsOf = ({ start, step, unit, counts }) =>
  counts.map((count, i) => [start + i * step, count === null ? NaN : count * unit]);

// A line that breaks at unknown values.
const lineThrough = (points, x, y) =>
  points.map(([u, v], i) => (known(v) ? `${known(points[i - 1]?.[1]) ? "L" : "M"}${x(u)},${y(v)}` : "")).join("");

// draw(x, y, top, bottom) returns the contents, which are clipped to the axes.
function plot({ width, height, xRange, values, guides = [], draw }) {
  const [top, bottom] = [4, height - 18];
  const yRange = paddedRange([0, ...values], 0.08);
  const x = linear(xRange, [PLOT_LEFT, width - PLOT_RIGHT]);
  const y = linear(yRange, [bottom, top]);
  const area = { x: PLOT_LEFT, y: top, width: width - PLOT_LEFT - PLOT_RIGHT, height: bottom - top };
  return svg(
    "svg", { viewBox: `0 0 ${width} ${height}` },
    svg("rect", { class: "band", rx: 4, ...area }),
    roundTicks(yRange, 3).map((value) => [
      path("grid", `M${PLOT_LEFT},${y(value)}H${width - PLOT_RIGHT}`),
      label(PLOT_LEFT - 6, y(value) + 4, "end", Math.abs(value) < 1e5 ? rounded(value) : value.toExponential().replace("+", "")),
    ]),
    roundTicks(xRange, width / 80).filter((value) => x(value) < width - 14).map((value) => label(x(value), height - 4, "middle", rounded(value))),
    svg(
      "svg", { ...area, viewBox: Object.values(area).join(" ") },
      guides.map((value) => path("guide", `M${x(value)},${top}V${bottom}`)),
      draw(x, y, top, bottom),
    ),
  );
}

function strip(url, view, streak, width) {
  const [top, height] = [6, 72];
  const x = linear(view.along, [PLOT_LEFT, width - PLOT_RIGHT]);
  const y = linear(view.across, [top + height, top]);
  const reach = Math.floor((0.8 * view.across[1]) / 5) * 5;
  return svg(
    "svg", { viewBox: `0 0 ${width} ${height + 2 * top}` },
    svg("image", { href: url, x: PLOT_LEFT, y: top, width: width - PLOT_LEFT - PLOT_RIGHT, height, preserveAspectRatio: "none" }),
    [-reach, 0, reach].map((value) => label(PLOT_LEFT - 6, y(value) + 4, "end", `${value}`)),
    [0, streak.length].map((end) => path("tick streak", `M${x(end)},0v${2 * top}M${x(end)},${height}v${2 * top}`)),
  );
}

const inSight = (points, [low, high]) => points.filter(([u]) => u >= low && u <= high);

function lightCurve(view, streak, width) {
  const errors = pointsOf(view.light_err);
  const points = inSight(pointsOf(view.light).map((point, i) => [...point, errors[i][1]]), view.along);
  const measured = points.filter(([, light]) => known(light));
  // A point that is mostly masked has an error that would flatten all the others.
  const usual = quantile(measured.map(([, , error]) => error), 0.5);
  const values = measured.filter(([, , error]) => error <= 3 * usual).flatMap(([, light, error]) => [light - error, light + error]);
  const draw = (x, y, top, bottom) => [
    view.events.map(([kind, start, stop]) => [
      svg("rect", { class: `shade ${kind}`, x: x(start), y: top, width: Math.max(2, x(stop) - x(start)), height: bottom - top }),
      label(x(stop) + 4, top + 12, "start", kind),
    ]),
    path("errors", measured.map(([u, light, error]) => `M${x(u)},${y(light - error)}V${y(light + error)}`).join("")),
    streak.snr > 30
      ? path("curve", lineThrough(points, x, y))
      : path("dots", measured.map(([u, light]) => `M${x(u)},${y(light)}h0`).join("")),
  ];
  return plot({ width, height: 112, xRange: view.along, values, guides: [0, streak.length], draw });
}

function fmaTrace(view, streak, width) {
  const points = pointsOf(view.trace);
  return plot({
    width, height: 112, xRange: view.along, guides: [0, streak.length],
    values: inSight(points, view.along).map(([, value]) => value),
    draw: (x, y) => path("curve", lineThrough(points, x, y)),
  });
}

function crossProfile(view, streak, width) {
  const points = pointsOf(view.cross);
  return plot({
    width, height: 112, xRange: [points[0][0], points.at(-1)[0]], guides: [-streak.fwhm / 2, streak.fwhm / 2],
    values: points.map(([, value]) => value),
    draw: (x, y) => path("curve", lineThrough(points, x, y)),
  });
}

function plotsAlong(views, view, streak, width) {
  return [
    figure("plot cutout", "Cut-out", "straightened, end 0 on the left; both axes in pixels", strip(views.url(view.recorded), view, streak, width)),
    view.enhanced && figure("plot enhanced", "Enhanced", `stars removed, averaged over ${view.smoothing} px along the line`, strip(views.url(view.enhanced), view, streak, width)),
    view.control && figure("plot control", "Empty line", "the same view of the sky beside it: this is what noise alone looks like", strip(views.url(view.control), view, streak, width)),
    view.light && figure("plot light", "Light curve", "flux per pixel of length, ±1σ, stars removed", lightCurve(view, streak, width)),
    view.trace && figure("plot trace", "FMA trace", "the statistic V of the sliding window, in σ, against pixels from end 0", fmaTrace(view, streak, width)),
  ];
}

function stackPlots(views, stack, width) {
  const [long, high] = stack.reach;
  const steps = stack.statistic.map((value, i) => [i + 1, value]);
  const xRange = [0.5, steps.length + 0.5];
  const draw = (x, y) => [
    path("guide", `M${x(xRange[0])},${y(stack.threshold)}H${x(xRange[1])}`),
    path("curve", lineThrough(steps, x, y)),
    path("dots", steps.map(([frame, value]) => `M${x(frame)},${y(value)}h0`).join("")),
  ];
  const picture = svg(
    "svg", { viewBox: `0 0 ${width} 112` },
    svg("image", { href: views.url(stack.image), x: 0, y: 4, width, height: 90, preserveAspectRatio: "none" }),
    [["start", 0, -long], ["middle", width / 2, 0], ["end", width, long]].map(([anchor, x, value]) => label(x, 108, anchor, whole(value))),
  );
  return html(
    "div", { class: "summary stack" },
    figure("plot stacked", "Stack", `the frames added along the motion, ${whole(2 * high)} px high`, picture),
    figure("plot statistic", "Evidence", "log Shiryaev-Roberts by frame; dashed: the threshold, this frame",
      plot({ width, height: 112, xRange, values: [...stack.statistic, stack.threshold], guides: [stack.frame + 1], draw })),
  );
}
