// What `streaks review` adds to the page: verdicts by key, and undoing them.
// A key acts at once on the row that is selected as it is pressed. Only the saving waits its turn.

const KEYS = [
  ["T", "true", () => judge("true")],
  ["F", "false", () => judge("false")],
  ["C", "clear", () => judge("clear")],
  ["U", "undo", undo],
  ["D", "draw a missed streak", draw],
];
const ACTIONS_KEY = `actions ${location.pathname}`;

// This tab's actions, oldest first. Each has a place, a name, the list in which it was done, the
// row's earlier verdict, and once it is saved the server's number for the change.
const actions = JSON.parse(sessionStorage.getItem(ACTIONS_KEY)) ?? [];
const storeActions = () => sessionStorage.setItem(ACTIONS_KEY, JSON.stringify(actions.filter((action) => "change" in action)));

const tell = (...content) => show(byId("status"), content);

// A refusal stays until it is dismissed, since later keys may have been pressed by then.
function refuse(text) {
  const dismiss = () => note.remove();
  const note = html("p", { class: "failed" }, `${text}. `, link("Dismiss", dismiss));
  byId("refusals").append(note);
  tell();
}

function drawProgress() {
  const left = doubtful.filter((row) => !row.verdict).length;
  show(byId("left"), `${whole(left)} of ${whole(doubtful.length)} left`);
}

// Resolves to the server's answer, or to nothing if it was refused.
async function perform(name, action, verdict) {
  actions.push(action);
  try {
    const answer = await save(name, action.place, verdict, () => {
      tell(name === "draw" || (name === "true" && action.place.kind === "rejected") ? `Measuring ${action.name}…` : "Saving…");
    });
    action.change = answer.change;
    storeActions();
    return answer;
  } catch (error) {
    if (actions.includes(action)) actions.splice(actions.indexOf(action), 1);
    refuse(`Not saved: ${action.name}: ${error.message}`);
  }
}

function tellOfMeasurement({ place, name }, { id, isAdded }) {
  const streak = rowAt({ ...place, ends: null })?.streaks.find((row) => row.id === id);
  const shown = streak ? link(streak.target, () => select(rowAt(placeOf(streak)) ?? selected)) : `streak ${id}`;
  if (isAdded) tell("Saved: ", shown, " was measured and added.");
  else tell(`Saved: ${name} belongs to `, shown, ", which is true.");
}

async function judge(name) {
  const row = selected;
  if (!row || row.kind === "frames") return tell(html("span", { class: "alarm" }, "Select a streak, a point or a rejected candidate first."));
  const action = { place: placeOf(row), name: row.target, list: openList.name, earlier: row.verdict };
  const next = (name !== "clear" && openList.shown[openList.index + 1]) || row;
  const saving = perform(name, action, name === "clear" ? "" : name);
  change({ [openList.key("row")]: next.target }, "step");
  if (isBesideDetail()) keepSelectionInSight();
  const answer = await saving;
  if (answer && name === "true" && row.kind === "rejected") tellOfMeasurement(action, answer);
  else if (answer) tell(`Saved: ${row.target} ${name === "clear" ? "has no verdict" : `is ${name}`}.`);
}

async function undo() {
  const action = actions.pop();
  if (!action) return tell(html("span", { class: "alarm" }, "There is nothing to undo. C clears the selected row's verdict."));
  storeActions();
  const saving = save("undo", action.place, action.earlier, () => {
    if (!("change" in action)) throw new Error("it had not been saved");
    return { change: action.change };
  });
  const returnToRow = () => {
    const [row, list] = [action.earlier != null && rowAt(action.place), listNamed(action.list)];
    if (row && list.rows().includes(row)) change(list.settingsFor(row), "step");
    if (isBesideDetail()) keepSelectionInSight();
  };
  returnToRow();
  try {
    await saving;
    const verdict = action.earlier ? `is ${action.earlier} again` : "has no verdict";
    tell(`Undone: ${action.name} ${action.earlier == null ? "is taken back" : verdict}.`);
  } catch (error) {
    refuse(`Not undone: ${action.name}: ${error.message}`);
  }
}

async function draw() {
  const frame = selected?.frame;
  if (frame?.status !== "ok") return tell(html("span", { class: "alarm" }, "Select a frame that was searched first."));
  const board = new Board(frame, async (ends) => {
    const action = { place: { ...placeOf(frame), ends }, name: `the line in ${frame.name}` };
    const answer = await perform("draw", action, null);
    if (answer) tellOfMeasurement(action, answer);
  });
  try {
    const pictures = await inTurn(() => post("board", placeOf(frame)));
    if (board.dialog.open) board.show(pictures);
  } catch (error) {
    board.dialog.close();
    refuse(`Cannot draw on ${frame.name}: ${error.message}`);
  }
}

function onReviewKey(event) {
  const action = KEYS.find(([key]) => key === event.key.toUpperCase())?.[2];
  if (!action || !isPlainKey(event) || event.target.matches("[type=search]")) return;
  event.preventDefault(); // A list of choices would take the letter as a choice.
  if (!event.repeat) action();
}

// The pointer leaves no focus on it for Space to press again, and a double click counts once.
function keyButton([key, text, action]) {
  const mousedown = (event) => {
    event.preventDefault();
    focusList();
  };
  const keydown = (event) => event.repeat && event.key === "Enter" && event.preventDefault();
  return html("button", { id: `key-${key}`, mousedown, keydown, click: (event) => event.detail > 1 || action() }, html("kbd", {}, key), text);
}

function startReview() {
  const hint = (keys, text) => html("span", { class: "hint" }, html("kbd", {}, keys), text);
  const bar = html(
    "nav", { id: "review" }, html("div", { id: "refusals", role: "alert" }), html("span", { id: "status", role: "status" }),
    html("div", { class: "keys" }, KEYS.map(keyButton), hint("↑↓", "row"), hint("←→", "list"), html("b", { id: "left" })),
  );
  document.body.append(bar);
  new ResizeObserver(() => document.documentElement.style.setProperty("--bar", `${bar.offsetHeight}px`)).observe(bar);
  const isFresh = !location.hash;
  start();
  const firstLeft = isFresh && doubtful.find((row) => !row.verdict);
  if (firstLeft) {
    set(openList.settingsFor(firstLeft));
    render();
    writeAddress();
  }
  drawProgress();
  document.addEventListener("keydown", onReviewKey);
  document.addEventListener("visibilitychange", refreshIfStale);
  addEventListener("beforeunload", (event) => unsaved.length && event.preventDefault());
  setTimeout(poll, LEAST_POLL_INTERVAL_MS);
  byId("browser").scrollIntoView();
}
