// Numbers, times and names as text. An unknown number is NaN, and shows as nothing.

const known = Number.isFinite;
const fixed = (value, digits) => (known(value) ? value.toFixed(digits) : "");
const thousands = new Intl.NumberFormat("en");
const whole = (value) => (known(value) ? thousands.format(Math.round(value)) : "");
const withUnit = (text, unit) => text && text + unit;
const noun = (count, word) => (count === 1 ? word : `${word}s`);
const counted = (count, word) => `${whole(count)} ${noun(count, word)}`;
const spaced = (name) => name.replaceAll("_", " ");
const joined = (parts, between = " · ") => parts.filter(Boolean).join(between);
const snrText = (snr) => (snr < 100 ? fixed(snr, 1) : whole(snr));

// Rounding must not make a probability look like a certainty.
const percent = (share) => (!known(share) ? "" : share > 0.99 ? ">99%" : share < 0.01 ? "<1%" : `${Math.round(100 * share)}%`);

function rounded(value, digits = 3) {
  if (!known(value)) return "";
  const size = Math.abs(value);
  if (size >= 1e7 || (size < 1e-3 && size > 0)) {
    return value.toExponential(digits - 1).replace(/\.?0*e\+?/, "e");
  }
  return size >= 10 ** digits ? whole(value) : String(Number(value.toPrecision(digits)));
}

// Rounds first, so that 59.999 seconds carries into the minutes.
function sexagesimal(value, digits, wrap = Infinity) {
  const scale = 10 ** digits;
  const seconds = (Math.round(Math.abs(value) * 3600 * scale) / scale) % (wrap * 3600);
  const two = (part) => String(Math.floor(part)).padStart(2, "0");
  const rest = (seconds % 60).toFixed(digits).padStart(digits + 3, "0");
  return `${two(seconds / 3600)}:${two((seconds / 60) % 60)}:${rest}`;
}

const raText = (deg) => (known(deg) ? sexagesimal(deg / 15, 2, 24) : "");
const decText = (deg) => (known(deg) ? (deg < 0 ? "−" : "+") + sexagesimal(deg, 1) : "");
const timeText = (iso, length = 19) => iso.slice(0, length).replace("T", " ");

function dateText(time) {
  const style = { day: "numeric", month: "long", year: "numeric", timeZone: "UTC" };
  return new Date(time).toLocaleDateString("en-GB", style);
}
