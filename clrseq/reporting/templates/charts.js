// The interactive charts. Plotly reads tags in its texts, so every name goes through `plain`.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const label = (text, most = 18) => plain(text.length > most ? `${text.slice(0, most - 1)}…` : text);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const axis = (title, more) => ({ title: { text: title, standoff: 6 }, showgrid: false, zeroline: false, showline: true, ticks: "outside", automargin: true, ...more });
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant", itemclick: false, itemdoubleclick: false };
const VOLCANO_GRID = 160;
const LABELLED_GENES = 12;

function chart(node, traces, layout) {
  const shared = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1c1c1c" },
    margin: { l: 50, r: 10, t: 56, b: 44 },
    hovermode: "closest",
    // On a touch screen, dragging should scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  const config = { responsive: true, doubleClick: "reset", displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]], toImageButtonOptions: { format: "svg" } };
  return Plotly.react(node, traces, { ...shared, ...layout }, config);
}

const volcanoHeight = (data, row) => -Math.log10(Math.max(data.columns.effect_pval[row], 1e-300));

// Of the small points that would cover each other in this view, one of each colour is drawn. Zooming shows the rest.
function distinctRows(data, [left, right], [bottom, top]) {
  const { gene, origin, effect } = data.columns;
  const leading = new Set(data.profiles.genes);
  const taken = new Set();
  return [...gene.keys()].filter((row) => {
    const place = [(effect[row] - left) / (right - left), (volcanoHeight(data, row) - bottom) / (top - bottom)];
    if (leading.has(gene[row]) || place.some((share) => share < 0 || share > 1)) return leading.has(gene[row]);
    const spot = `${origin[row]} ${place.map((share) => Math.round(share * VOLCANO_GRID))}`;
    return !taken.has(spot) && taken.add(spot);
  });
}

function volcanoTraces(data, xRange, yRange) {
  const { gene, origin, effect, effect_padj: padj } = data.columns;
  const leading = new Set(data.profiles.genes);
  const shown = distinctRows(data, xRange, yRange);
  const trace = (rows, size) => ({
    type: "scatter",
    mode: "markers",
    x: rows.map((row) => effect[row]),
    y: rows.map((row) => volcanoHeight(data, row)),
    customdata: rows,
    text: rows.map((row) => `<b>${plain(gene[row])}</b><br>${origin[row] || "no evidence"}<br>effect ${effect[row]}, effect padj ${formatted(padj[row])}`),
    hoverinfo: "text",
    showlegend: false,
    marker: { color: rows.map((row) => data.colours.origins[origin[row]]), size, opacity: 0.85, line: { color: "white", width: size > 5 ? 0.7 : 0 } },
  });
  // Findings share a trace, so that no origin is painted over another.
  const small = (isFinding) => shown.filter((row) => !leading.has(gene[row]) && Boolean(origin[row]) === isFinding);
  const keys = Object.entries(data.colours.origins).filter(([name]) => origin.includes(name)).reverse()
    .map(([name, color]) => ({ type: "scatter", mode: "markers", x: [null], y: [null], name: name || "no evidence", marker: { color }, showlegend: true }));
  return [trace(small(false), 4), trace(small(true), 4), trace(shown.filter((row) => leading.has(gene[row])), 9), ...keys];
}

async function drawVolcano(node, data) {
  const { gene, effect } = data.columns;
  const [low, high] = effect.reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], [0, 0]);
  const xRange = [low - 0.12 * (high - low), high + 0.12 * (high - low)];
  const yRange = [0, 1.12 * gene.reduce((most, _, row) => Math.max(most, volcanoHeight(data, row)), 1)];
  const line = { type: "line", xref: "paper", x0: 0, x1: 1, y0: data.fdrHeight, y1: data.fdrHeight, line: { color: "#777", width: 1, dash: "dash" } };
  await chart(node, volcanoTraces(data, xRange, yRange), {
    xaxis: axis(plain(data.labels.effect), { range: xRange }),
    yaxis: axis("−log10 p of the total effect", { range: yRange }),
    legend: LEGEND,
    shapes: data.fdrHeight === null ? [] : [{ ...line, label: { text: "FDR 5%", textposition: "start", yanchor: "bottom", font: { size: 10 } } }],
  });
  node.on("plotly_relayout", (change) => {
    if (!Object.keys(change).some((name) => name.includes("range"))) return;
    Plotly.react(node, volcanoTraces(data, node.layout.xaxis.range, node.layout.yaxis.range), node.layout);
  });
}

// Names the chosen gene, and as many of the top genes as have room.
function labelVolcano(node, data, chosen) {
  const { gene, effect } = data.columns;
  const [width, height] = [node.layout.xaxis, node.layout.yaxis].map(({ range }) => range[1] - range[0]);
  const pixels = (row) => [(effect[row] / width) * (node.clientWidth - 70), (volcanoHeight(data, row) / height) * (node.clientHeight - 100)];
  const collide = (a, b) => {
    const [[ax, ay], [bx, by]] = [pixels(a), pixels(b)];
    return Math.abs(ax - bx) < 4.2 * (Math.min(gene[a].length, 18) + Math.min(gene[b].length, 18)) && Math.abs(ay - by) < 30;
  };
  const rows = [chosen];
  for (const row of gene.slice(0, LABELLED_GENES).keys()) if (!rows.some((other) => collide(row, other))) rows.push(row);
  const annotations = rows.map((row) => ({
    x: effect[row], y: volcanoHeight(data, row), text: label(gene[row]), ax: 0, ay: -17, arrowhead: 0, arrowwidth: 1, borderpad: 0,
    font: { size: 11, color: row === chosen ? "white" : "#1c1c1c" },
    bgcolor: row === chosen ? "#1c1c1c" : "rgba(255,255,255,0.7)",
  }));
  return Plotly.relayout(node, { annotations });
}

function fittedLine(x, y) {
  const [centre, level] = [mean(x), mean(y)];
  const slope = mean(x.map((value, i) => (value - centre) * (y[i] - level))) / mean(x.map((value) => (value - centre) ** 2));
  const ends = [x[0], x.at(-1)];
  return { x: ends, y: ends.map((value) => level + slope * (value - centre)), mode: "lines", line: { color: "#1c1c1c", width: 1.5 }, hoverinfo: "skip", showlegend: false };
}

// The rows hold the controls, and then the cases in order of the response.
function drawProfile(node, data, name) {
  const { genes, names, isCase, response, ticks, before, after } = data.profiles;
  const first = isCase.indexOf(true);
  const observed = response.slice(first);
  const span = observed.at(-1) - observed[0];
  const strip = observed[0] - 0.3 * span;
  const isStacked = new Set(observed).size < observed.length / 3;
  const scatter = (row) => 2 * ((row * 0.618034) % 1) - 1;
  const x = response.map((value, row) => (row < first ? strip + 0.1 * span * scatter(row) : value + isStacked * 0.03 * span * scatter(row)));
  const text = names.map((each, row) => plain(row < first ? `${each} (control)` : `${each} (${data.response} ${response[row]})`));
  const traces = [before, after].flatMap((stage, panel) => {
    const y = stage[genes.indexOf(name)];
    const points = (from, to, color, symbol) => ({
      x: x.slice(from, to), y: y.slice(from, to), text: text.slice(from, to), mode: "markers", hoverinfo: "text+y",
      marker: { color, symbol, size: names.length > 300 ? 4 : 6, opacity: 0.7 },
    });
    // The adjustment is fitted among cases, and can be wild for controls.
    const controls = panel ? [] : [points(0, first, data.colours.control, "triangle-up")];
    return [points(first, undefined, data.colours.case, "circle"), ...controls, fittedLine(observed, y.slice(first))]
      .map((trace) => ({ ...trace, type: "scatter", xaxis: panel ? "x2" : "x" }));
  });
  const marks = { tickvals: [...(first ? [strip] : []), ...ticks[0]], ticktext: [...(first ? ["Ctrl"] : []), ...ticks[1].map(plain)], tickfont: { size: 11 }, tickangle: 0 };
  const heading = (words, place) => ({ text: words, x: place, y: 1, xref: "paper", yref: "paper", xanchor: "center", yanchor: "bottom", showarrow: false });
  return chart(node, traces, {
    xaxis: axis(label(data.response, 24), { domain: [0, first ? 0.53 : 0.48], ...marks }),
    xaxis2: axis(label(data.response, 24), { domain: [first ? 0.57 : 0.52, 1], ...marks }),
    yaxis: axis(data.labels.expression),
    annotations: [heading("As measured", 0.24), heading("Without shared variation", 0.74)],
    margin: { l: 50, r: 10, t: 44, b: 44 },
    showlegend: false,
  });
}

function drawHeatmap(node, data) {
  const { genes, heatmap, names, isCase, response, before, reach, noun } = data.profiles;
  const first = isCase.indexOf(true);
  const z = heatmap.map((name) => {
    const values = before[genes.indexOf(name)];
    const centre = mean(values.slice(first));
    const spread = Math.sqrt(mean(values.slice(first).map((value) => (value - centre) ** 2))) || 1e-9;
    return values.map((value) => (value - centre) / spread);
  });
  const about = names.map((name, row) => plain(row < first ? `${name} (control)` : `${name} (${data.response} ${response[row]})`));
  const height = 170 + 16 * heatmap.length;
  node.style.height = `${height}px`;
  const split = 1 - 70 / (height - 80);
  const traces = [
    {
      type: "heatmap", z, zmin: -reach, zmax: reach, hoverinfo: "text",
      text: z.map((values, gene) => values.map((value, row) => `<b>${plain(heatmap[gene])}</b><br>${about[row]}<br>${value.toFixed(1)} SD`)),
      colorscale: [[0, "#2166ac"], [0.25, "#92c5de"], [0.5, "#f7f7f7"], [0.75, "#f4a582"], [1, "#b2182b"]],
      colorbar: { title: { text: "SD" }, thickness: 10, len: 0.5, y: 0.4, outlinewidth: 0, xpad: 4 },
    },
    { type: "scatter", y: response, yaxis: "y2", mode: "lines", line: { color: data.colours.case, shape: "hvh" }, text: about, hoverinfo: "text" },
  ];
  const sides = [[(first - 1) / 2, "Controls"], [(first + names.length - 1) / 2, "Cases"]].slice(first ? 0 : 1);
  return chart(node, traces, {
    xaxis: axis(`Each column is a ${noun}`, { tickvals: sides.map(([x]) => x), ticktext: sides.map(([, text]) => text), ticks: "", showline: false, range: [-0.5, names.length - 0.5] }),
    yaxis: axis("", { domain: [0, split], tickvals: [...heatmap.keys()], ticktext: heatmap.map((name) => label(name)), autorange: "reversed", ticks: "", showline: false, tickfont: { size: 11 } }),
    yaxis2: axis("", { domain: [split + 0.03, 1], nticks: 4, tickfont: { size: 10 } }),
    annotations: [{ text: label(data.response, 30), x: 0, y: 1, xref: "paper", yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false, font: { color: data.colours.case } }],
    shapes: first ? [{ type: "line", x0: first - 0.5, x1: first - 0.5, yref: "paper", y0: 0, y1: split, line: { width: 2, color: "#1c1c1c" } }] : [],
    margin: { l: 50, r: 10, t: 30, b: 50 },
    showlegend: false,
  });
}
