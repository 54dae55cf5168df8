// The volcano plot. Its first points are the rows of the gene table, and any others stand for genes that were left out.
const VOLCANO_GRID = 160;
const ALWAYS_DRAWN = 100;

// Of the points that would cover each other in this view, one of each colour is drawn. Zooming shows the rest.
function distinctRows({ x, y, kind }, [left, right], [bottom, top]) {
  const taken = new Set();
  return [...kind.keys()].filter((row) => {
    const place = [(x[row] - left) / (right - left), (y[row] - bottom) / (top - bottom)];
    if (y[row] === null || place.some((share) => share < 0 || share > 1)) return false;
    const spot = `${kind[row]} ${place.map((share) => Math.round(share * VOLCANO_GRID))}`;
    const isFree = !taken.has(spot);
    taken.add(spot);
    return isFree || row < ALWAYS_DRAWN;
  });
}

class Volcano {
  constructor(node, data) {
    Object.assign(this, { node, genes: data.columns.gene, spec: data.volcano, chosen: null });
  }

  async start(choose) {
    const { layout, labels, threshold } = this.spec;
    const line = { type: "line", xref: "paper", x0: 0.18, x1: 0.82, y0: threshold, y1: threshold, line: { color: "#777", width: 1, dash: "dash" } };
    await draw(this.node, this.traces(layout), withLabels({ ...layout, shapes: threshold === null ? [] : [line] }, labels));
    this.node.on("plotly_relayout", (change) => Object.keys(change).some((name) => name.includes("range")) && this.redraw());
    this.node.on("plotly_click", ({ points }) => choose(this.genes[points[0].customdata]));
  }

  traces({ xaxis, yaxis }) {
    const { x, y, kind, kinds } = this.spec;
    const shown = distinctRows(this.spec, xaxis.range, yaxis.range);
    const at = (rows, more) => ({ type: "scatter", mode: "markers", x: rows.map((row) => x[row]), y: rows.map((row) => y[row]), showlegend: false, hoverinfo: "skip", ...more });
    const dots = (rows) => at(rows, { marker: { color: rows.map((row) => kinds[kind[row]].colour), size: 5, opacity: 0.85, line: { width: 0 } } });
    const named = (rows) => ({
      ...dots(rows), customdata: rows, hoverinfo: "text", text: rows.map((row) => `<b>${plain(this.genes[row])}</b><br>${kinds[kind[row]].name}`),
    });
    const isFinding = (row) => kinds[kind[row]].name !== "no finding";
    const listed = shown.filter((row) => row < this.genes.length);
    const keys = kinds.filter(({ count }) => count)
      .map(({ name, colour, count }) => at([], { x: [null], y: [null], name: `${name} (${count.toLocaleString("en")})`, marker: { color: colour }, showlegend: true }));
    // Findings share a trace, so that no kind is painted over another.
    return [
      dots(shown.filter((row) => row >= this.genes.length)),
      named(listed.filter((row) => !isFinding(row))),
      named(listed.filter(isFinding).reverse()),
      at(this.chosen === null ? [] : [this.chosen], { marker: { symbol: "circle-open", size: 13, color: INK, line: { width: 2 } } }),
      ...keys,
    ];
  }

  redraw() {
    return Plotly.react(this.node, this.traces(this.node.layout), this.node.layout);
  }

  mark(row) {
    this.chosen = row;
    return this.redraw();
  }
}
