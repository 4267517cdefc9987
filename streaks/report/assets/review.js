// What `streaks review` adds to the page: verdicts by key, and a board to draw a missed streak on.

const KEYS = [
  ["T", "true", () => judge("true")],
  ["F", "false", () => judge("false")],
  ["U", "undo", () => judge("undo")],
  ["D", "draw a missed streak", () => openBoard()],
];
const statusLine = html("span", { id: "status", role: "status" });
let queue = Promise.resolve(); // keys pressed in quick succession take effect in order

function tell(text, style) {
  show(statusLine, html("span", { class: style }, text));
}

function inTurn(action) {
  queue = queue.then(action).catch((error) => tell(`Not saved: ${error.message}`, "failed"));
}

async function post(action, { file, hdu, plane }, more) {
  const body = JSON.stringify({ file, hdu, plane, ...more });
  const response = await fetch(action, { method: "POST", body }).catch(() => {
    throw new Error("streaks review is no longer running");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

// A streak that comes or goes changes the lists, the pictures and the tracks: start afresh there.
function takeOver(frame, answer) {
  if (answer.streaks.length !== frame.streaks.length) {
    const { file, hdu, plane } = frame;
    sessionStorage.setItem("changed", JSON.stringify({ file, hdu, plane, id: answer.id }));
    location.reload();
    return new Promise(() => {});
  }
  for (const kind of ["streaks", "points", "rejected"]) {
    frame[kind].forEach((row, index) => (row.verdict = answer[kind][index]));
  }
  drawHeader();
}

async function judge(verdict) {
  const row = selected;
  if (!row || row.kind === "frames") return tell("Select a streak, a point or a rejected candidate first.", "alarm");
  tell(verdict === "true" && row.kind === "rejected" ? "Measuring…" : "Saving…");
  await takeOver(row.frame, await post(verdict, row.frame, { kind: row.kind, ends: [row.x0, row.y0, row.x1, row.y1] }));
  const { shown } = lists[row.kind];
  await select((verdict !== "undo" && shown[shown.indexOf(row) + 1]) || row);
  tell(`Saved: ${targetOf(row)} ${row.verdict ? `is ${row.verdict}` : "has no verdict"}.`);
}

async function openBoard() {
  const frame = selected?.frame;
  if (frame?.status !== "ok") return tell("Select a frame that was searched first.", "alarm");
  tell("Reading the frame…");
  const { image, box, shape: [rows, columns] } = await post("board", frame);
  const picture = skyPicture(`data:image/jpeg;base64,${image}`, box, [0, 0, columns, rows], frame.streaks, frame, 900);
  const pen = svg("g", { class: "alarm" });
  picture.append(pen);
  const caption = html("p", {});
  const board = html("dialog", { id: "board", class: "sky", tabindex: 0, close: () => board.remove() }, caption, picture);
  const arm = Math.max(rows, columns) / 60;
  let [cursor, first] = [[Math.round(columns / 2), Math.round(rows / 2)], null];

  function move(x, y) {
    cursor = [Math.min(Math.max(x, 0), columns - 1), Math.min(Math.max(y, 0), rows - 1)];
    const at = `${cursor[0]},${-cursor[1]}`;
    show(pen, mark(`M${at}m${-arm},0h${2 * arm}M${at}m0,${-arm}v${2 * arm}`), first && path("mark rail", `M${first[0]},${-first[1]}L${at}`));
    show(caption, html("b", {}, `${frame.name}: the ${first ? "other" : "first"} end, ${position(...cursor)}. `), "Click it, or move with the arrows (Shift for fine steps) and press Enter. Esc cancels.");
  }

  function place() {
    if (!first) {
      first = cursor;
      return move(...cursor);
    }
    board.close();
    inTurn(async () => {
      tell("Measuring…");
      const answer = await post("draw", frame, { ends: [...first, ...cursor] });
      await takeOver(frame, answer);
      await select(frame.streaks.find(({ id }) => id === answer.id));
      tell(`Saved: that line is ${targetOf(selected)}, which is true.`);
    });
  }

  function follow({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(picture.getScreenCTM().inverse());
    move(x, -y);
  }

  picture.addEventListener("mousemove", follow);
  picture.addEventListener("click", (event) => (follow(event), place()));
  board.addEventListener("keydown", (event) => {
    const step = event.shiftKey ? 1 : Math.max(2, Math.round(arm));
    const by = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    event.stopPropagation();
    if (by || event.key === "Enter") event.preventDefault();
    if (by) move(cursor[0] + step * by[0], cursor[1] + step * by[1]);
    else if (event.key === "Enter") place();
  });
  move(...cursor);
  document.body.append(board);
  board.showModal();
  board.focus();
  tell("");
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented) return;
  if (event.target.matches("input, select")) return;
  const kinds = Object.keys(lists);
  const kind = kinds.find((name) => !lists[name].element.hidden);
  const turn = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const action = KEYS.find(([key]) => key === event.key.toUpperCase())?.[2];
  if (turn) byId(`tab-${kinds.at((kinds.indexOf(kind) + turn) % kinds.length)}`).click();
  else if (!action) lists[kind].step(event);
  else if (!event.repeat) inTurn(action);
}

function startReview() {
  const hint = (key, text, action) => html(action ? "button" : "span", { click: action && (() => inTurn(action)) }, html("kbd", {}, key), text);
  document.body.append(html("nav", { id: "review" }, KEYS.map((entry) => hint(...entry)), hint("↑↓", "row"), hint("←→", "list"), statusLine));
  document.addEventListener("keydown", onKey);
  const changed = JSON.parse(sessionStorage.getItem("changed"));
  sessionStorage.removeItem("changed");
  const frame = changed && frames.find((row) => ["file", "hdu", "plane"].every((key) => row[key] === changed[key]));
  if (frame) {
    const streak = frame.streaks.find(({ id }) => id === changed.id);
    select(streak ?? frame);
    tell(streak ? `Saved: ${targetOf(streak)} was measured and added.` : "Saved: the added streak is gone.");
  }
  byId("browser").scrollIntoView();
}
