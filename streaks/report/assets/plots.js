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
  const reach = Math.floor((0.8 * view.across[1]) / 5) * 5 || Math.floor(view.across[1]);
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
  return figure("plot cross", "Cross profile", "Its mean brightness from side to side, in pixels. The dashes mark its width.", plot({
    width, height: 112, xRange: [points[0][0], points.at(-1)[0]], guides: [-streak.fwhm / 2, streak.fwhm / 2],
    values: points.map(([, value]) => value),
    draw: (x, y) => path("curve", lineThrough(points, x, y)),
  }));
}

function plotsAlong(views, view, streak, width) {
  const cut = (style, title, note, image) => image && figure(`plot ${style}`, title, note, strip(views.url(image), view, streak, width));
  return [
    cut("cutout", "Cut-out", "The line laid flat, with end 0 on the left and a tick at each end. Both axes are in pixels.", view.recorded),
    cut("enhanced", "Enhanced", `The same without the stars, and averaged over ${view.smoothing} px along the line to bring out faint light.`, view.enhanced),
    cut("control", "Empty line", "The sky beside it, treated alike. This is what noise alone looks like: a real streak is plainly brighter.", view.control),
    view.light && figure("plot light", "Light curve", "Its flux in each pixel of length, without the stars. The bars are errors of 1σ.", lightCurve(view, streak, width)),
    view.trace && figure(
      "plot trace", "Significance along the line",
      "How far the light in a sliding window (the finite moving average) stands above the noise, in σ. It should rise at one end and fall at the other.",
      fmaTrace(view, streak, width),
    ),
  ];
}

function stackPlots(views, stack, streak, sideWidth, width) {
  const [long, high] = stack.reach;
  const extent = { along: [streak.length / 2 - long, streak.length / 2 + long], across: [-high, high] };
  const cut = (style, title, note, image) => image && figure(`plot ${style}`, title, note, strip(views.url(image), extent, streak, sideWidth));
  const steps = stack.statistic.map((value, i) => [i + 1, value]);
  const xRange = [0.5, steps.length + 0.5];
  const draw = (x, y) => [
    path("guide", `M${x(xRange[0])},${y(stack.threshold)}H${x(xRange[1])}`),
    path("curve", lineThrough(steps, x, y)),
    path("dots", steps.map(([frame, value]) => `M${x(frame)},${y(value)}h0`).join("")),
  ];
  return [
    html(
      "div", { class: "summary stack" },
      cut("piece", "This frame", "The object in this frame alone, smoothed, with a tick at each end.", stack.own),
      cut("piece-control", "Empty line", "The sky beside it in this frame: what noise alone looks like.", stack.own_control),
      cut("stacked", "Stack", "All frames added along the motion, which runs to the right.", stack.image),
      cut("stacked-control", "Empty stack", "The same sum along a path beside it: what noise adds up to.", stack.control),
    ),
    figure(
      "plot statistic", "Evidence by frame",
      "The evidence for a moving object (log Shiryaev-Roberts) grows with each frame. The level dashes are what it had to reach, and the upright ones mark this frame.",
      plot({ width, height: 112, xRange, values: [...stack.statistic, stack.threshold], guides: [stack.frame + 1], draw }),
    ),
  ];
}
