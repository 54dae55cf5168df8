// Drawing with plotly. It reads tags in its texts, so every name goes through `plain`.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const INK = "#1c1c1c";
const AXIS = { showgrid: false, zeroline: false, showline: true, ticks: "outside", automargin: true };

let plotlyLoaded;
function loadPlotly() {
  plotlyLoaded ??= inflated(document.getElementById("plotly")).then((code) => document.head.append(element("script", new TextDecoder().decode(code))));
  return plotlyLoaded;
}

function draw(node, traces, own) {
  const layout = {
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant", itemclick: false, itemdoubleclick: false },
    hovermode: "closest",
    // On a touch screen, dragging should scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    ...structuredClone(own),
    margin: { l: 50, r: 10, t: 56, b: 44, ...own.margin },
  };
  for (const name of Object.keys(layout).filter((name) => /^[xy]axis/.test(name))) {
    layout[name] = { ...AXIS, ...layout[name], title: { standoff: 6, ...layout[name].title } };
  }
  const config = { responsive: true, doubleClick: "reset", displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]], toImageButtonOptions: { format: "svg" } };
  return Plotly.react(node, traces, layout, config);
}

// Names in columns, with a line from each to its point.
function withLabels(layout, labels = []) {
  const names = labels.map(({ text, ax, ay, isRight, isBold }) => ({
    text: isBold ? `<b>${text}</b>` : text, x: ax, y: ay, xanchor: isRight ? "left" : "right", showarrow: false, font: { size: 11 },
  }));
  const lines = labels.map(({ x, y, ax, ay }) => ({ type: "line", x0: x, y0: y, x1: ax, y1: ay, line: { color: "#888", width: 0.6 } }));
  return { ...layout, annotations: [...(layout.annotations ?? []), ...names], shapes: [...(layout.shapes ?? []), ...lines] };
}

// A chart that the page describes whole. `choose` is told of a click on a gene's row.
async function drawDescribed(node, choose) {
  const spec = await unpacked(node.previousElementSibling);
  const redraw = (choice) => draw(node, [...(spec.choices?.[choice].traces ?? []), ...spec.traces], withLabels(spec.layout, spec.labels));
  await redraw(0);
  if (spec.choices) {
    const [label, menu] = [element("label", "Colour by ", "controls"), element("select", "")];
    menu.append(...spec.choices.map(({ name }) => element("option", name)));
    menu.addEventListener("input", () => redraw(menu.selectedIndex));
    label.append(menu);
    node.closest("figure").prepend(label);
  }
  if (spec.genes) node.on("plotly_click", ({ points }) => spec.genes[points[0].y] && choose(spec.genes[points[0].y]));
}
