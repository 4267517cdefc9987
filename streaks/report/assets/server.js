// Talking to `streaks review`: one request at a time, in order, and keeping up with others' changes.

const LEAST_POLL_INTERVAL_MS = 1500;
const POLL_IDLE_RATIO = 10; // so a large run that keeps changing takes a tenth of the time at most

let queue = Promise.resolve();
const unsaved = []; // verdicts that the page shows already: { place, verdict }

function inTurn(work) {
  const done = queue.then(work);
  queue = done.catch(() => {});
  return done;
}

async function post(action, request = {}) {
  const response = await fetch(action, { method: "POST", body: JSON.stringify(request) }).catch(() => {
    throw new Error("streaks review is no longer running");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// What names a row whatever is added, removed or renumbered: its frame, its kind and its ends.
function placeOf(row) {
  const { file, hdu, plane } = row.frame;
  return { file, hdu, plane, kind: row.kind, ends: row.kind === "frames" ? null : endsOf(row) };
}

function rowAt(place) {
  const frame = frames.find(({ file, hdu, plane }) => file === place.file && hdu === place.hdu && plane === place.plane);
  return place.ends ? frame?.[place.kind].find((row) => hasEnds(row, place.ends)) : frame;
}

function showUnsavedVerdicts() {
  for (const { place, verdict } of unsaved) Object.assign(rowAt(place) ?? {}, { verdict });
  verdictChanges++;
  drawTotals();
  drawProgress();
}

// Takes over the results as they are now. The state stays, and so does each list's selected row.
async function refresh() {
  const tables = await post("data");
  const places = lists.map((list) => {
    const row = rowNamed(list.rows(), setting(list.key("row")));
    return row && placeOf(row);
  });
  load(tables);
  lists.forEach((list, i) => places[i] && set({ [list.key("row")]: rowAt(places[i])?.target }));
  drawOverview();
  showUnsavedVerdicts();
  render();
  writeAddress();
}

// `rows` are all those of one frame. Returns false if the page's rows of that frame are others.
function takeVerdicts(place, rows) {
  const frame = rowAt({ ...place, ends: null });
  const isSame = ([kind, saved]) => frame[kind].length === saved.length && saved.every(({ ends }, i) => hasEnds(frame[kind][i], ends));
  if (!frame || !Object.entries(rows).every(isSame)) return false;
  for (const [kind, saved] of Object.entries(rows)) {
    saved.forEach(({ verdict }, i) => Object.assign(frame[kind][i], { verdict, savedVerdict: verdict }));
  }
  return true;
}

// Sends a change in its turn, and resolves to the answer. The row shows `verdict` from now on, if
// that is given, and gets its earlier one back if the change is refused. `more()` adds to the request.
function save(action, place, verdict, more = () => {}) {
  const expected = { place, verdict };
  if (verdict != null) unsaved.push(expected);
  showUnsavedVerdicts();
  return inTurn(async () => {
    try {
      const answer = await post(action, { ...place, ...more() });
      // It is saved even if the refresh fails, and the next poll tries that again.
      if (!takeVerdicts(place, answer.rows)) await refresh().catch(() => {});
      return answer;
    } finally {
      if (verdict != null) {
        unsaved.splice(unsaved.indexOf(expected), 1);
        const row = rowAt(place);
        if (row) row.verdict = row.savedVerdict;
      }
      showUnsavedVerdicts();
      render();
      writeAddress();
    }
  });
}

// Another tab, the command line or a run may change the results. A verdict also changes the tracks.
async function refreshIfStale() {
  if (document.hidden || unsaved.length) return;
  const check = async () => (await post("edition")).edition === data.edition || refresh();
  await inTurn(check).catch(() => {}); // A server that has stopped is reported at the next verdict.
}

async function poll() {
  await queue;
  const began = performance.now();
  await refreshIfStale();
  setTimeout(poll, Math.max(LEAST_POLL_INTERVAL_MS, POLL_IDLE_RATIO * (performance.now() - began)));
}
