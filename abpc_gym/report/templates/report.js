// Shows one cell at a time, and draws each chart when it first comes into view.
// Plotly and the charts are in the page as zlib streams in base64.
"use strict";

const IS_TOUCH = matchMedia("(pointer: coarse)").matches;
const OPTIONS = {
  displayModeBar: IS_TOUCH ? false : "hover",
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d"],
  toImageButtonOptions: { format: "svg" },
};
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
}

const library = unpack(document.getElementById("plotly").textContent).then((code) => {
  document.head.append(Object.assign(document.createElement("script"), { textContent: code }));
});

function visibility(chart, traces) {
  const boxes = all(".switches input", chart.closest("section"));
  const off = new Set(boxes.filter((box) => !box.checked).map((box) => Number(box.value)));
  return traces.map((trace) => !off.has(trace.meta));
}

async function draw(chart) {
  const [text] = await Promise.all([unpack(chart.dataset.chart), library]);
  const { data, layout } = JSON.parse(text);
  visibility(chart, data).forEach((visible, index) => (data[index].visible = visible));
  layout.dragmode = IS_TOUCH ? false : "zoom"; // a finger on a chart must still scroll the page
  layout.font = { family: "system-ui, sans-serif", size: 12 };
  await Plotly.newPlot(chart, data, layout, OPTIONS);
  chart.classList.add("drawn");
}

const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      if (isIntersecting && target.data) Plotly.Plots.resize(target);
      else if (isIntersecting) draw(target);
    }
  },
  { rootMargin: "400px" },
);
all("[data-chart]").forEach((chart) => watcher.observe(chart));

// Let one drag zoom a chart, or take that offer back. A finger then scrolls the page again.
async function toggleZoom(chart, button) {
  const isOn = button.getAttribute("aria-pressed") !== "true";
  button.setAttribute("aria-pressed", isOn);
  chart.removeAllListeners("plotly_relayout");
  await Plotly.relayout(chart, { dragmode: isOn ? "zoom" : false });
  if (isOn) chart.once("plotly_relayout", () => toggleZoom(chart, button));
}

function zoomOut(chart) {
  const axes = Object.keys(chart.layout).filter((name) => /^[xy]axis/.test(name));
  Plotly.relayout(chart, Object.fromEntries(axes.map((axis) => [`${axis}.autorange`, true])));
}

function showAgents(switches, isShown) {
  all("input", switches).forEach((box) => (box.checked = isShown(box)));
  const chart = switches.nextElementSibling;
  if (chart.data) Plotly.restyle(chart, { visible: visibility(chart, chart.data) });
}

for (const switches of all(".switches")) {
  const chart = switches.nextElementSibling;
  const actions = {
    all: () => showAgents(switches, () => true),
    none: () => showAgents(switches, () => false),
    zoom: (button) => chart.data && toggleZoom(chart, button),
    whole: () => chart.data && zoomOut(chart),
  };
  switches.addEventListener("change", () => showAgents(switches, (box) => box.checked));
  for (const button of all("button", switches)) button.addEventListener("click", () => actions[button.value](button));
}

// A square of the heat map marks its agent's rows in its cell, and shows that agent's trajectory beside the oracle's.
for (const square of all(".heat a")) {
  square.addEventListener("click", () => {
    const section = document.querySelector(square.hash);
    const { agent } = square.dataset;
    for (const row of all("tr[data-agent]", section)) row.classList.toggle("chosen", row.dataset.agent === agent);
    const switches = section.querySelector(`.switches:has(input[value="${agent}"])`);
    if (switches) showAgents(switches, (box) => box.value === agent || "oracle" in box.dataset);
    if (location.hash === square.hash) followAddress();
  });
}

// A <select> shows the one of its sections whose id is its value.
function choose(select, id) {
  select.value = id;
  for (const option of select.options) document.getElementById(option.value).hidden = option.value !== id;
}

function followAddress() {
  const id = location.hash.slice(1);
  const select = all("select").find((each) => [...each.options].some((option) => option.value === id));
  if (select) {
    choose(select, id);
    select.closest(".chooser").scrollIntoView();
  }
}

for (const select of all("select")) {
  choose(select, select.value);
  select.addEventListener("change", () => {
    choose(select, select.value);
    history.replaceState(null, "", `#${select.value}`);
  });
}
addEventListener("hashchange", followAddress);
followAddress();
