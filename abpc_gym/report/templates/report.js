// Shows one cell at a time, and draws each chart when it first comes into view.
// Plotly and the charts are in the page as zlib streams in base64.
"use strict";

const OPTIONS = {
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
  // A finger on a chart must still scroll the page. The chart's own buttons turn zooming on.
  layout.dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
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

for (const switches of all(".switches")) {
  const chart = switches.nextElementSibling;
  const update = () => chart.data && Plotly.restyle(chart, { visible: visibility(chart, chart.data) });
  switches.addEventListener("change", update);
  for (const button of all("button", switches)) {
    button.addEventListener("click", () => {
      all("input", switches).forEach((box) => (box.checked = button.value === "all"));
      update();
    });
  }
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
