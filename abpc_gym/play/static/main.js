// The connection to the server, which runs the episode. The page sends commands, and draws the latest frame.

import { Cards } from "./cards.js";
import { Charts } from "./charts.js";
import { byId, element } from "./elements.js";
import { SetupForm } from "./setup.js";
import { Toolbar } from "./toolbar.js";

const socket = new WebSocket(`ws://${location.host}/socket`);
let form, toolbar, cards, charts, script, frame, histories, drawingAskedFor;

function notify(text, kind = "") {
  Object.assign(byId("notice"), { textContent: text, className: kind, hidden: !text });
}

function send(command) {
  if (socket.readyState !== WebSocket.OPEN) return;
  if (byId("notice").className === "error") notify("");
  socket.send(JSON.stringify(command));
}

function begin(command) {
  send(command);
  notify("Starting. The first use of an agent or a plant compiles it, which can take a minute.");
}

function draw() {
  drawingAskedFor = false;
  if (!frame) return;
  toolbar.draw(frame, script);
  cards.draw(frame);
  charts.draw(frame, script, histories);
}

function askForDrawing() {
  if (!drawingAskedFor) requestAnimationFrame(draw);
  drawingAskedFor = true;
}

const handlers = {
  menu(menu) {
    const start = (setup, again) => begin({ do: "start", setup, again });
    form = new SetupForm(menu, start);
    toolbar = new Toolbar(menu, send);
    for (const [name, title] of Object.entries(menu.demonstrations)) {
      byId("demonstrations").append(element("button", { onclick: () => begin({ do: "demonstrate", name }) }, title));
    }
    start(form.read(), false);
  },
  opening(opening) {
    form.show(opening.setup);
    toolbar.open(opening);
    cards = new Cards(byId("cards"), opening, send);
    charts = new Charts(byId("charts"), opening, send);
    histories = opening.players.map(() => []);
    frame = null;
    Object.assign(byId("story"), { textContent: opening.story, hidden: !opening.story });
    notify("");
  },
  script(message) {
    script = message;
  },
  frame(message) {
    frame = message;
    frame.players.forEach((player, place) => histories[place].push(...player.rows));
    askForDrawing();
  },
  code({ text }) {
    byId("code").textContent = text;
    byId("copy").textContent = "Copy";
    byId("download").href = `data:text/x-python;charset=utf-8,${encodeURIComponent(text)}`;
    byId("code-dialog").showModal();
  },
  warning: ({ text }) => notify(text, "warning"),
  error: ({ text }) => notify(text, "error"),
};

socket.onmessage = (event) => {
  const message = JSON.parse(event.data);
  handlers[message.type](message);
};
socket.onclose = () => notify("The playground has stopped. Its terminal says why. Run abpc-gym play again, or reload this page.", "error");
byId("copy").onclick = async () => {
  await navigator.clipboard.writeText(byId("code").textContent);
  byId("copy").textContent = "Copied";
};
addEventListener("resize", askForDrawing);
