// The forest plot of whichever gene is typed.
const LINE_HEIGHT = 24;
const across = (hundredths) => 340 + 1.8 * hundredths;

function shape(tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

function forestLine(name, [middle, lower, upper], y, isPooled) {
  const label = shape("text", { x: 150, y: y + 4, "text-anchor": "end" }, name.length > 20 ? `${name.slice(0, 19)}…` : name);
  if (middle === undefined) return [label, shape("text", { x: across(4), y: y + 4, fill: "#777" }, "not measured")];
  const [x, left, right] = [middle, lower, upper].map(across);
  const figure = shape("text", { x: 570, y: y + 4, "text-anchor": "end" }, (middle / 100).toFixed(2));
  const mark = isPooled
    ? shape("path", { d: `M${left} ${y}L${x} ${y - 7}L${right} ${y}L${x} ${y + 7}Z`, fill: "#d55e00" })
    : shape("path", { d: `M${left} ${y}H${right}M${x - 4} ${y - 4}h8v8h-8Z`, fill: "#0072b2", stroke: "#0072b2" });
  return [label, mark, figure];
}

function drawForest(svg, names, intervals) {
  const bottom = LINE_HEIGHT * (names.length + 0.5);
  svg.setAttribute("viewBox", `0 0 576 ${bottom + 26}`);
  svg.replaceChildren(
    shape("path", { d: `M${across(0)} 0V${bottom}M${across(-100)} ${bottom}H${across(100)}`, stroke: "#999" }),
    ...[-100, -50, 0, 50, 100].map((tick) => shape("text", { x: across(tick), y: bottom + 16, "text-anchor": "middle" }, tick / 100)),
    ...names.flatMap((name, line) => forestLine(name, intervals[line], LINE_HEIGHT * (line + 0.7), line === names.length - 1)),
  );
}

for (const root of document.querySelectorAll(".lookup")) {
  const data = JSON.parse(root.querySelector("script").textContent);
  const folded = data.genes.map((name) => name.toLowerCase());
  const [input, status, svg] = ["input", "[role=status]", "svg"].map((selector) => root.querySelector(selector));

  const show = () => {
    const wanted = input.value.trim().toLowerCase();
    const row = folded.includes(wanted) ? folded.indexOf(wanted) : folded.findIndex((name) => name.startsWith(wanted));
    status.textContent = row < 0 ? "No gene here has that name." : `${data.genes[row]}: rank ${row + 1}, padj = ${data.padj[row]}`;
    if (row < 0) svg.replaceChildren();
    else drawForest(svg, data.lines, data.intervals[row]);
  };
  input.addEventListener("input", show);
  show();
}
