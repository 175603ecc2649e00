// Users' text reaches the page only through textContent, or through plain() for Plotly.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const LISTED = 500;

const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function brief(text) {
  const letters = Array.from(text.slice(0, 400).replace(/\s+/g, " "));
  return letters.length > 70 ? letters.slice(0, 69).join("") + "…" : letters.join("");
}

function read(row) {
  const label = data.names.length ? `: ${data.names[data.classes[row]]}` : "";
  byId("item-name").textContent = `Item ${row}${label}`;
  byId("item").textContent = data.items[row];
}

function showWords(rows) {
  const counts = new Map();
  for (const row of rows) {
    for (const word of data.words[row]) counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  const ranked = [...counts].sort((a, b) => b[1] - a[1] || a[0] - b[0]);
  const common = ranked.filter(([, count]) => count === rows.length);
  const frequent = ranked.filter(([, count]) => count > 1 && count < rows.length).slice(0, 20);
  byId("common").textContent = common.map(([word]) => data.vocabulary[word]).join(", ") || "none";
  byId("frequent").textContent =
    frequent.map(([word, count]) => `${data.vocabulary[word]} (${count})`).join(", ") || "none";
}

function select(rows) {
  const cut = rows.length > LISTED ? `, the first ${LISTED} listed` : "";
  byId("count").textContent = rows.length ? `${rows.length} selected${cut}` : "Nothing selected";
  byId("selection").replaceChildren(
    ...rows.slice(0, LISTED).map((row) => {
      const entry = document.createElement("li");
      const button = entry.appendChild(document.createElement("button"));
      button.textContent = brief(data.items[row]) || "(empty)";
      button.addEventListener("click", () => read(row));
      return entry;
    }),
  );
  byId("words").hidden = !(data.words && rows.length);
  if (data.words) showWords(rows);
}

const many = data.points.length > 5000;
const traces = data.colours.map((colour, number) => ({
  type: many ? "scattergl" : "scatter",
  mode: "markers",
  name: plain(data.names[number] ?? ""),
  marker: { color: `rgb(${colour})`, size: many ? 4 : 8, opacity: 0.8 },
  hoverinfo: "text",
  x: [],
  y: [],
  customdata: [],
  hovertext: [],
}));
data.points.forEach(([x, y], row) => {
  const trace = traces[data.classes[row]];
  trace.x.push(x);
  trace.y.push(y);
  trace.customdata.push(row);
  trace.hovertext.push(plain(brief(data.items[row])));
});

document.title = byId("title").textContent = data.title;
const layout = {
  dragmode: "select",
  hovermode: "closest",
  showlegend: data.names.length > 0,
  margin: { l: 40, r: 10, t: 30, b: 30 },
  xaxis: { zeroline: false },
  yaxis: { zeroline: false, scaleanchor: "x" },
};
const config = {
  responsive: true,
  scrollZoom: true,
  displaylogo: false,
  displayModeBar: true,
  modeBarButtons: [["select2d", "lasso2d", "zoom2d", "pan2d", "resetScale2d"]],
};
Plotly.newPlot("map", traces, layout, config).then((map) => {
  map.on("plotly_click", (event) => read(event.points[0].customdata));
  map.on("plotly_selected", (event) => {
    if (event) select(event.points.map((point) => point.customdata).sort((a, b) => a - b));
  });
  map.on("plotly_deselect", () => select([]));
});
