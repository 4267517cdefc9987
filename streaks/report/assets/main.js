// Showing the page's state, and the ways to move through it.

let lists;
let openList;
let selected; // always a row that the open list shows, and the one that the detail is of

const listNamed = (name) => lists.find((list) => list.name === name);
const hasTab = (list) => list.name !== "points" || points.length > 0;
const focusList = () => openList.scroller.focus({ preventScroll: true });

function render() {
  const hadFocus = openList?.element.contains(document.activeElement);
  const wasOpen = openList;
  openList = listNamed(setting("list")) ?? lists.find((list) => list.name !== "rejected" && list.rows().length) ?? lists[0];
  set({ list: openList.name });
  for (const list of lists) {
    const tab = byId(`tab-${list.name}`);
    list.element.hidden = list !== openList;
    tab.hidden = !hasTab(list);
    tab.setAttribute("aria-selected", list === openList);
    tab.lastChild.textContent = whole(list.rows().length);
  }
  selected = openList.update();
  if (openList !== wasOpen) {
    openList.scrollToSelection();
    if (hadFocus) focusList();
  }
  show(byId("notice"));
  showDetail(selected);
}

// A row is selected in the open list if that holds it, and else in the list of its kind.
function select(row) {
  change((openList.rows().includes(row) ? openList : listNamed(row.kind)).settingsFor(row));
}

function goTo(row) {
  select(row);
  const { top } = byId("detail").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("detail").scrollIntoView({ behavior: "smooth" });
}

const isBesideDetail = () => byId("lists").offsetLeft !== byId("detail").offsetLeft;

// Whoever steps through the rows wants to see both the row and its pictures.
function keepSelectionInSight() {
  if (isBesideDetail() && byId("browser").getBoundingClientRect().top > innerHeight / 4) byId("browser").scrollIntoView();
  openList.bringIntoWindow();
}

const isPlainKey = (event) => !(event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented);

// The arrow keys work wherever the focus is, unless a field needs them.
function onArrowKey(event) {
  if (!isPlainKey(event) || event.shiftKey || event.target.matches("select")) return;
  const isInField = event.target.matches("input");
  const rows = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  const tabs = !isInField && { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (rows) openList.step(rows);
  else if (tabs) {
    const offered = lists.filter(hasTab);
    change({ list: offered.at((offered.indexOf(openList) + tabs) % offered.length).name });
  } else if (!(isInField && event.key === "Enter")) return;
  event.preventDefault();
  focusList();
  keepSelectionInSight();
}

function start() {
  lists = makeLists();
  for (const list of lists) {
    const click = () => change({ list: list.name });
    byId("tabs").append(html("button", { id: `tab-${list.name}`, role: "tab", click }, list.title, html("small")));
    byId("lists").append(list.element);
  }
  drawOverview();
  readAddress();
  addEventListener("hashchange", readAddress);
  document.addEventListener("keydown", onArrowKey);

  // The plots are drawn to the pixel, and the rows wrap, so a new width needs new ones.
  let width = byId("browser").clientWidth;
  new ResizeObserver(() => {
    if (width === byId("browser").clientWidth) return;
    width = byId("browser").clientWidth;
    requestAnimationFrame(() => {
      drawTimeline();
      render();
      openList.scrollToSelection();
    });
  }).observe(byId("browser"));
}
