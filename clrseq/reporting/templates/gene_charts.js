// One gene's charts, from what gene_values.py packed.
const NO_VALUE = 255;

class GeneCharts {
  // `place` is the gene's among those that have values.
  constructor(values, place) {
    Object.assign(this, { values, place });
  }

  own(bytes, width) {
    return Array.from(bytes.subarray(this.place * width, (this.place + 1) * width), (byte) => (byte === NO_VALUE ? null : byte));
  }

  heights(bytes, width) {
    const { start, step } = this.values;
    return this.own(bytes, width).map((level) => (level === null ? null : (start[this.place] + level) * step[this.place]));
  }

  get hasAdjusted() {
    return this.heights(this.values.adjusted, this.values.names.length).length > 0;
  }

  trend(name, color, more) {
    const { trends, step, levelsForDoubling } = this.values;
    if (!trends[name]) return [];
    const { grid, height, reach } = trends[name];
    const known = this.heights(height, (grid.length * height.length) / reach.length);
    if (known.includes(null)) return [];
    const y = known.length === grid.length ? known : grid.map((_, i) => known[0] + ((known[1] - known[0]) * i) / (grid.length - 1));
    const levels = this.own(reach, grid.length);
    const edge = (sign) => y.map((value, i) => value + sign * step[this.place] * (2 ** (levels[i] / levelsForDoubling) - 1));
    const path = (y, width, own) => ({ type: "scatter", mode: "lines", x: grid, y, line: { color, width, shape: "spline" }, hoverinfo: "skip", ...more, ...own });
    const band = levels.includes(null) ? [] : [path(edge(-1), 0), path(edge(1), 0, { fill: "tonexty", fillcolor: `${color}30` })];
    return [...band, path(y, 1.8, { name })];
  }

  points(x, y, cases, more) {
    const { names, isCase, colours, dotSizes } = this.values;
    const role = cases ? "case" : "control";
    const rows = [...names.keys()].filter((row) => isCase[row] === cases);
    return {
      type: "scatter", mode: "markers", x: rows.map((row) => x[row]), y: rows.map((row) => y[row]), text: rows.map((row) => plain(names[row])), hoverinfo: "text+y",
      marker: { color: colours[role], symbol: cases ? "circle" : "triangle-up", size: dotSizes[role], opacity: 0.7 },
      name: cases ? "Cases" : "Controls", showlegend: rows.some((row) => y[row] !== null), ...more,
    };
  }

  againstResponse(node, isAdjusted) {
    const { names, x, jitter, boxWidth, divider, axes, colours } = this.values;
    const y = this.heights(this.values[isAdjusted ? "adjusted" : "measured"], names.length);
    const spread = x.map((place, row) => (place === null ? null : place + jitter[row]));
    const boxes = { type: "box", x, y, width: boxWidth, boxpoints: "outliers", marker: { opacity: 0 }, whiskerwidth: 0, fillcolor: "rgba(0,0,0,0)", line: { color: "#444", width: 1 }, hoverinfo: "skip" };
    const lines = isAdjusted ? this.trend("adjusted", INK) : [...this.trend("controls", colours.controlLine), ...this.trend("total", INK)];
    const traces = [this.points(spread, y, true), this.points(spread, y, false), ...[...(boxWidth ? [boxes] : []), ...lines].map((trace) => ({ ...trace, showlegend: false }))];
    return draw(node, traces, {
      xaxis: axes.response,
      yaxis: { ...axes.expression, hoverformat: ".2f" },
      shapes: divider === null ? [] : [{ type: "line", x0: divider, x1: divider, yref: "paper", y0: 0, y1: 1, line: { color: "#999", width: 1, dash: "dot" } }],
      showlegend: true,
      margin: { t: 30 },
    });
  }

  againstSignature(node) {
    const { names, signature, measured, axes, colours } = this.values;
    const y = this.heights(measured, names.length);
    const right = { xaxis: "x2" };
    const traces = [this.points(signature, y, true), ...this.trend("inCases", INK), this.points(signature, y, false, right), ...this.trend("inControls", colours.controlLine, right)];
    const words = (text, x, y, more) => ({ text, x, y, xref: "paper", yref: "paper", xanchor: "center", yanchor: "bottom", showarrow: false, ...more });
    return draw(node, traces, {
      xaxis: { domain: [0, 0.48] },
      xaxis2: { domain: [0.52, 1], matches: "x" },
      yaxis: { ...axes.expression, hoverformat: ".2f" },
      annotations: [words("Cases", 0.24, 1), words("Controls", 0.76, 1), words(axes.signature.title.text, 0.5, 0, { yshift: -46, font: { size: 14 } })],
      showlegend: false,
      margin: { t: 30, b: 48 },
    });
  }

  survival(node) {
    const { time, event, group, styles, layout } = this.values.survival;
    const groups = this.own(group, time.length);
    const present = [...new Set(groups)].filter(Boolean).sort();
    const traces = present.flatMap((number, index) => {
      // A case that is censored at the time of an event was still at risk of it.
      const rows = [...time.keys()].filter((row) => groups[row] === number).sort((a, b) => time[a] - time[b] || event[b] - event[a]);
      const y = [1];
      rows.forEach((row, gone) => y.push(y.at(-1) * (1 - event[row] / (rows.length - gone))));
      const [name, color] = styles[present.length][index];
      const events = rows.filter((row) => event[row]).length;
      const x = rows.map((row) => time[row]);
      return [
        { type: "scatter", mode: "lines", x: [0, ...x], y, line: { color, shape: "hv" }, hoverinfo: "x+y", name: `${name} (${events} event${events === 1 ? "" : "s"} in ${rows.length})` },
        { type: "scatter", mode: "markers", x, y: rows.map((row, i) => (event[row] ? null : y[i + 1])), marker: { symbol: "line-ns-open", color }, hoverinfo: "skip", showlegend: false },
      ];
    });
    return draw(node, traces, { ...layout, margin: { t: 30 } });
  }
}
