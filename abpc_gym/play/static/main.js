// The connection to the server, which runs the episode. The page sends commands, and draws the latest frame.

import { Cards } from "./cards.js";
import { Charts } from "./charts.js";
import { byId, element, setText } from "./elements.js";
import { isShowing, notify, withdraw } from "./notice.js";
import { SetupForm } from "./setup.js";
import { Toolbar } from "./toolbar.js";
import "./touch.js";

const RETRY_MILLISECONDS = 1000, PATIENCE_MILLISECONDS = 1500;

const form = new SetupForm((setup, again, remark) => begin({ do: "start", setup, again }, remark));
const toolbar = new Toolbar(send);
let socket, cards, charts, script, frame, histories, drawingAskedFor, waiting;
let sent = 0; // the commands on this connection
let hasMatch = false; // on this connection
let starts = []; // those that have not been answered yet, the oldest first

function send(command) {
  if (socket.readyState !== WebSocket.OPEN) return;
  withdraw("error");
  sent += 1;
  socket.send(JSON.stringify(command));
}

/** Start a match. Any `remark` is shown once it runs. */
function begin(command, remark = "") {
  send(command);
  starts.push({ remark, scrolls: sent > 1 || Boolean(frame) });
  setLive(false);
  notify("Starting. The first use of an agent or a plant prepares it, which can take a minute.", "busy");
}

/** While an old episode is on view, its controls would act on the next one. */
function setLive(isLive) {
  for (const id of ["transport", "disturb", "stage"]) byId(id).inert = !isLive;
}

function draw() {
  drawingAskedFor = false;
  if (!frame) return;
  // A frame from before the latest command would put the user's sliders back.
  frame.isCurrent = frame.commands === sent;
  if (hasMatch) toolbar.draw(frame, script);
  setText(byId("verdict"), frame.verdict);
  cards.draw(frame);
  charts.draw(frame, script, histories);
}

function askForDrawing() {
  if (!drawingAskedFor) requestAnimationFrame(draw);
  drawingAskedFor = true;
}

/** Disable all that needs the server, and say why. */
function stop(reason) {
  clearTimeout(waiting);
  hasMatch = false;
  starts = [];
  form.lock(true);
  for (const id of ["demonstrations", "transport", "disturb"]) byId(id).disabled = true;
  setLive(false);
  notify(reason, "stopped");
}

const handlers = {
  menu(menu) {
    const buttons = Object.entries(menu.demonstrations).map(([name, title]) => {
      return element("button", { onclick: () => begin({ do: "demonstrate", name }) }, title);
    });
    byId("demonstrations").replaceChildren(...buttons);
    byId("demonstrations").disabled = false;
    toolbar.offer(menu);
    const remark = form.offer(menu);
    if (!frame) return begin({ do: "start", setup: form.read(), again: false }, remark);
    byId("again").disabled = true;
    notify("The playground is running again, but has no record of this episode. Press “Start afresh”.", "warning");
  },
  opening(opening) {
    hasMatch = true;
    frame = null;
    histories = opening.players.map(() => ({ rows: [], covariances: [] }));
    const { remark, scrolls } = starts.shift();
    form.running = opening.setup;
    toolbar.open(opening);
    cards = new Cards(byId("cards"), opening, send);
    charts = new Charts(byId("charts"), byId("conditions"), opening, send);
    byId("title").textContent = opening.title;
    Object.assign(byId("story"), { textContent: opening.story, hidden: !opening.story });
    byId("again").disabled = false;
    if (starts.length) return;
    if (opening.story) form.showDemonstration();
    setLive(true);
    withdraw("busy");
    if (remark) notify(remark, "warning");
    if (scrolls) document.querySelector("main").scrollIntoView();
  },
  script(message) {
    script = message;
  },
  frame(message) {
    frame = message;
    frame.players.forEach(({ rows, covariance }, place) => {
      histories[place].rows.push(...rows);
      histories[place].covariances.push(...rows.map(() => covariance));
    });
    clearTimeout(waiting);
    if (!starts.length) withdraw("busy");
    if (frame.running) {
      waiting = setTimeout(() => isShowing() || notify("Waiting for an agent, which is slow or is being compiled.", "busy"), PATIENCE_MILLISECONDS);
    }
    askForDrawing();
  },
  code({ text }) {
    byId("code").textContent = text;
    byId("copy").textContent = "Copy";
    byId("download").href = `data:text/x-python;charset=utf-8,${encodeURIComponent(text)}`;
    byId("code-dialog").showModal();
  },
  warning: ({ text }) => starts.length || notify(text, "warning"), // one about an episode that is being replaced is dropped
  error({ text, is_start }) {
    if (!is_start) return notify(text, "error");
    starts.shift();
    if (starts.length) return;
    form.showWhatRuns();
    setLive(hasMatch);
    notify(`It did not start. ${text}`, "error");
  },
  crash: () => stop("This tab's process has ended. The terminal may say why. Reload the page to start another."),
};

function connect() {
  // Each connection costs the server a process, so a tab that was left behind does not reconnect unseen.
  if (socket && document.hidden) return setTimeout(connect, RETRY_MILLISECONDS);
  socket = new WebSocket(`ws://${location.host}/socket`);
  sent = 0;
  socket.onmessage = (event) => {
    const message = JSON.parse(event.data);
    handlers[message.type](message);
  };
  socket.onclose = () => {
    stop(`The playground has stopped. Run abpc-gym play again. This page reconnects by itself if that is on port ${location.port}.`);
    setTimeout(connect, RETRY_MILLISECONDS);
  };
}

connect();
byId("copy").onclick = async () => {
  await navigator.clipboard.writeText(byId("code").textContent);
  byId("copy").textContent = "Copied";
};
new ResizeObserver(askForDrawing).observe(byId("stage"));
