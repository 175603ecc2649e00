// Users' text reaches the page only through textContent, or through plain() for Plotly.
"use strict";

const MAX_LISTED_ROWS = 500; // Nobody scrolls through more. The download has them all.
const MAX_LISTED_FIELDS = 40; // The same for columns. A click on a row shows them all.
const MAX_TOOLTIP_FIELDS = 8; // A taller tooltip would hide the map.
const MAX_FREQUENT_WORDS = 20;
const MAX_RINGS = 1000; // More matches than this stand out without a ring each.
const MAX_SVG_POINTS = 5000; // Beyond this the browser needs WebGL to keep up.
const BRIEF_LETTERS = 70; // About one line.
const SIGNIFICANT_DIGITS = 5;
const TYPING_PAUSE_MS = 200; // A search waits this long for the next letter.
const TOOLTIP_GAP_PX = 14;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const allRows = data.x.map((_, row) => row);
const columns = [data.rowLabels, ...data.fields];
const map = byId("map");
let selectedRows = [];

// ---- Cells as text

function plain(text) {
  return text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
}

function brief(text) {
  const start = text.slice(0, 10 * BRIEF_LETTERS).replace(/\s+/g, " ");
  const letters = Array.from(start); // By code points, so that no emoji is cut in half.
  return letters.length > BRIEF_LETTERS ? letters.slice(0, BRIEF_LETTERS - 1).join("") + "…" : start;
}

// Round a number to a few digits, but keep all of those before the point.
function rounded(number) {
  if (Math.abs(number) >= 10 ** SIGNIFICANT_DIGITS && Math.abs(number) <= 2 ** 53) {
    return String(Math.round(number));
  }
  return String(Number(number.toPrecision(SIGNIFICANT_DIGITS)));
}

function shown(field, row) {
  const cell = field.cells[row];
  return typeof cell === "number" ? rounded(cell) : (cell ?? "");
}

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// ---- One item

function describe(list, fields, row, shorten) {
  const entries = fields.flatMap((field) => [
    element("dt", shorten(field.name)),
    element("dd", shorten(shown(field, row))),
  ]);
  list.replaceChildren(...entries);
}

function showItem(row) {
  byId("item-name").textContent = `${data.rowLabels.name}: ${shown(data.rowLabels, row)}`;
  describe(byId("item"), data.fields, row, (text) => text);
}

function showTooltip(row, mouse) {
  const tooltip = byId("tooltip");
  describe(tooltip.firstChild, columns.slice(0, MAX_TOOLTIP_FIELDS), row, brief);
  tooltip.hidden = false;
  const left = Math.min(mouse.clientX + TOOLTIP_GAP_PX, innerWidth - tooltip.offsetWidth);
  const top = Math.min(mouse.clientY + TOOLTIP_GAP_PX, innerHeight - tooltip.offsetHeight);
  Object.assign(tooltip.style, { left: `${left}px`, top: `${top}px` });
}

function hideTooltip() {
  byId("tooltip").hidden = true;
}

// ---- The selection

function showWords(rows) {
  const counts = new Map();
  for (const row of rows) {
    for (const word of data.words[row]) counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  const ranked = [...counts].sort((a, b) => b[1] - a[1] || a[0] - b[0]);
  const common = ranked
    .filter(([, count]) => count === rows.length)
    .map(([word]) => data.vocabulary[word]);
  const frequent = ranked
    .filter(([, count]) => count > 1 && count < rows.length)
    .slice(0, MAX_FREQUENT_WORDS)
    .map(([word, count]) => `${data.vocabulary[word]} (${count})`);
  byId("common").textContent = common.join(", ") || "none";
  byId("frequent").textContent = frequent.join(", ") || "none";
}

function showTable(rows) {
  const fields = data.fields.slice(0, MAX_LISTED_FIELDS);
  const header = document.createElement("tr");
  header.append(
    element("th", brief(data.rowLabels.name)),
    ...fields.map((field) => element("th", brief(field.name), field.kind)),
  );
  const lines = rows.slice(0, MAX_LISTED_ROWS).map((row) => {
    const line = document.createElement("tr");
    line.append(
      element("th", brief(shown(data.rowLabels, row))),
      ...fields.map((field) => element("td", brief(shown(field, row)), field.kind)),
    );
    line.tabIndex = 0;
    line.addEventListener("focus", () => showItem(row)); // By a click or by the keyboard.
    return line;
  });
  const table = byId("selection");
  table.tHead.replaceChildren(header);
  table.tBodies[0].replaceChildren(...lines);
  table.hidden = rows.length === 0;
}

function select(rows, verb = "selected") {
  selectedRows = rows;
  const count = rows.length ? rows.length.toLocaleString("en") : "Nothing";
  const cut = rows.length > MAX_LISTED_ROWS ? `, the first ${MAX_LISTED_ROWS} listed` : "";
  byId("count").textContent = `${count} ${verb}${cut}`;
  byId("download").disabled = rows.length === 0;
  showTable(rows);
  byId("words").hidden = !data.words || rows.length === 0;
  if (data.words) showWords(rows);
}

// ---- The download

// What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
const NOT_READ_AS_TEXT = [
  /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/,
  /^[\s($€£]*[\d.,:/\s-]*\d[\d.,:/\s-]*(e[+-]?\d+|[ap]m|[%)])?\s*$/i,
  /^\s*(\d+[\s/-]?)?(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)[\s/-]?\d+\s*$/i,
  /^\s*(true|false)\s*$/i,
];
const LONGEST_NUMBER = 40; // Only the first pattern can match a longer text.

function csvText(text) {
  const patterns = text.length > LONGEST_NUMBER ? NOT_READ_AS_TEXT.slice(0, 1) : NOT_READ_AS_TEXT;
  const guard = patterns.some((pattern) => pattern.test(text)) ? "'" : "";
  return `"${guard}${text.replace(/"/g, '""')}"`;
}

function csvCell(field, row) {
  const cell = field.cells[row];
  if (cell === null) return "";
  return field.kind === "text" ? csvText(cell) : String(cell);
}

function download() {
  const [xName = "x", yName = "y"] = data.axes;
  const fields = [
    ...columns,
    { name: xName, kind: "number", cells: data.x },
    { name: yName, kind: "number", cells: data.y },
  ];
  const header = fields.map((field) => csvText(field.name));
  const lines = selectedRows.map((row) => fields.map((field) => csvCell(field, row)));
  const text = [header, ...lines].map((cells) => cells.join(",") + "\r\n").join("");
  const byteOrderMark = "\ufeff"; // Without it Excel does not read the file as UTF-8.
  const file = new Blob([byteOrderMark, text], { type: "text/csv;charset=utf-8" });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(file);
  link.download = "selection.csv";
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href));
}

// ---- The map

const isLarge = allRows.length > MAX_SVG_POINTS;
const traceType = isLarge ? "scattergl" : "scatter";
const markerSize = isLarge ? 5 : 8;

function groupTrace(group, rows) {
  const marker = { color: group.colour, size: markerSize, opacity: 0.85 };
  if (data.values && !group.isMissing) {
    marker.color = rows.map((row) => data.values[row]);
    marker.colorscale = "Viridis";
    marker.colorbar = { title: { text: plain(data.valueName), side: "right" }, thickness: 14 };
  }
  return {
    type: traceType,
    mode: "markers",
    name: plain(brief(group.name)),
    legendrank: group.isMissing ? 2 : 1,
    x: rows.map((row) => data.x[row]),
    y: rows.map((row) => data.y[row]),
    customdata: rows,
    hoverinfo: "none", // The tooltip is made when it is needed.
    marker,
    selected: { marker: { opacity: 1, size: markerSize + 2 } },
    unselected: { marker: { opacity: 0.5, size: markerSize } },
  };
}

function makeTraces() {
  const members = data.groups.map(() => []);
  for (const row of allRows) members[data.groupOf[row]].push(row);
  const groups = data.groups
    .map((group, number) => ({ group, rows: members[number] }))
    .filter(({ rows }) => rows.length > 0)
    .sort((a, b) => b.group.isMissing - a.group.isMissing); // The grey points go behind.
  return groups.map(({ group, rows }) => groupTrace(group, rows));
}

const traces = makeTraces();
const rings = {
  type: traceType,
  mode: "markers",
  x: [],
  y: [],
  hoverinfo: "skip",
  showlegend: false,
  marker: { symbol: "circle-open", size: markerSize + 8, color: "#111", line: { width: 1.5 } },
};

function axisLayout(title) {
  return { title: { text: plain(title ?? "") }, zeroline: false, automargin: true };
}

const layout = {
  dragmode: "select",
  hovermode: "closest",
  showlegend: typeof data.legendTitle === "string",
  legend: { title: { text: plain(data.legendTitle ?? "") }, itemsizing: "constant" },
  margin: { l: 40, r: 10, t: 30, b: 30 },
  xaxis: axisLayout(data.axes[0]),
  yaxis: { ...axisLayout(data.axes[1]), scaleanchor: "x" },
};
const config = {
  responsive: true,
  scrollZoom: true,
  displaylogo: false,
  displayModeBar: true,
  modeBarButtons: [["select2d", "lasso2d", "zoom2d", "pan2d", "resetScale2d"]],
};

// ---- The search

let pendingSearch = null; // The timer that waits for the next letter.
let searchTexts = null; // Each row's cells as one string, made at the first search.

function folded(text) {
  return text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
}

function find(query) {
  searchTexts ??= allRows.map((row) => folded(columns.map((f) => shown(f, row)).join("\n")));
  const wanted = folded(query);
  return allRows.filter((row) => searchTexts[row].includes(wanted));
}

function drawRings(rows) {
  const ringed = rows.length <= MAX_RINGS ? rows : [];
  rings.x = ringed.map((row) => data.x[row]);
  rings.y = ringed.map((row) => data.y[row]);
}

function redraw() {
  return Plotly.react(map, [...traces, rings], map.layout, config);
}

function search() {
  const query = byId("search").value.trim();
  const rows = query ? find(query) : [];
  const found = new Set(rows);
  for (const trace of traces) {
    const positions = trace.customdata.flatMap((row, position) => (found.has(row) ? [position] : []));
    trace.selectedpoints = query ? positions : null;
  }
  drawRings(rows);
  map.layout.selections = [];
  redraw();
  select(rows, query ? "found" : "selected");
}

// A selection by hand takes the place of the search.
function selectByHand(rows) {
  clearTimeout(pendingSearch);
  byId("search").value = "";
  select(rows);
  if (rings.x.length > 0) {
    drawRings([]);
    redraw();
  }
}

// ---- Start

document.title = data.title;
byId("title").textContent = data.title;
byId("download").addEventListener("click", download);

Plotly.newPlot(map, [...traces, rings], layout, config).then(() => {
  map.on("plotly_hover", ({ points, event }) => showTooltip(points[0].customdata, event));
  map.on("plotly_unhover", hideTooltip);
  map.addEventListener("mouseleave", hideTooltip);
  map.on("plotly_click", ({ points }) => showItem(points[0].customdata));
  map.on("plotly_deselect", () => selectByHand([]));
  map.on("plotly_selected", (selection) => {
    if (!selection?.selections?.length) return; // A click, or a region that a search has cleared.
    const rows = selection.points.map((point) => point.customdata);
    selectByHand(rows.filter((row) => row !== undefined).sort((a, b) => a - b));
  });

  byId("search").addEventListener("input", () => {
    clearTimeout(pendingSearch);
    pendingSearch = setTimeout(search, TYPING_PAUSE_MS);
  });
});
