// The page's one state: the open list, and each list's filters, order and selected row.
// It lives in the address, so Back, a reload and a pasted address all lead to the same view.

// Browsers refuse to change the address more than about three times a second for long.
const ADDRESS_INTERVAL_MS = 350;

let state = new URLSearchParams(location.hash.slice(1));
let lastGesture = null;
let addressTimer = null;

const setting = (name) => state.get(name) ?? "";

function set(settings) {
  for (const [name, value] of Object.entries(settings)) {
    if (value) state.set(name, value);
    else state.delete(name);
  }
}

// Colons and slashes are allowed after the #, and names are easier to read with them.
const address = () => `#${state.toString().replace(/%3A|%2F/g, decodeURIComponent)}`;

// Writes at once, and after that at most once in an interval.
function writeAddress() {
  if (addressTimer || address() === location.hash) return;
  history.replaceState(null, "", address());
  addressTimer = setTimeout(() => {
    addressTimer = null;
    writeAddress();
  }, ADDRESS_INTERVAL_MS);
}

// Each change is a step for Back, but a run of one `gesture`, such as typing, is a single step.
function change(settings, gesture = null) {
  const before = address();
  set(settings);
  render();
  if (address() === before) return;
  if (gesture && gesture === lastGesture) return writeAddress();
  lastGesture = gesture;
  if (location.hash !== before) history.replaceState(null, "", before);
  history.pushState(null, "", address());
}

function readAddress() {
  state = new URLSearchParams(location.hash.slice(1));
  lastGesture = null;
  const wanted = setting(`${setting("list")}.row`);
  render();
  if (wanted && !selected?.target.endsWith(wanted)) show(byId("notice"), `The address names ${wanted}, which is not in this list.`);
  writeAddress();
}
