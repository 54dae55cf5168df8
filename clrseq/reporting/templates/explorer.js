// Draws each fit's charts when its part of the page is first open, and ties the gene table to them.
function describeGene(columns, row) {
  const text = (name) => formatted(columns[name][row]);
  const has = (name) => (columns[name]?.[row] ?? "") !== "";
  const parts = [];
  if (has("curve_padj")) {
    const half = has("half_response") ? `, half way at ${text("half_response")}` : "";
    parts.push(`Curve: ${text("shape") || "no finding"}${half} (FDR ${text("curve_padj")}).`);
  }
  if (has("effect")) {
    const [label, name] = columns.hazard_ratio ? ["Hazard ratio", "hazard_ratio"] : [columns.curve_padj ? "Straight-line effect" : "Effect", "effect"];
    parts.push(`${label} ${text(name)} (FDR ${text("effect_padj")}).`);
  } else {
    parts.push("It has too few values to be tested.");
  }
  if (has("control_effect")) parts.push(`In controls ${text("control_effect")} (FDR of the difference ${text("interaction_padj")}).`);
  if (has("shared_fraction")) {
    const [fraction, lower, upper] = ["fraction", "lower", "upper"].map((end) => columns[`shared_${end}`][row].toFixed(2).replace("-0.00", "0.00"));
    parts.push(`Shared fraction ${fraction} (${lower} to ${upper}).`);
  }
  if (has("origin") && (has("shared_fraction") || !columns.shared_fraction)) parts.push(`Origin: ${text("origin")}.`);
  if (has("driven_by")) parts.push(`It rests on the sample ${text("driven_by")}.`);
  return parts.join(" ");
}

class Explorer {
  constructor(root, data) {
    Object.assign(this, { root, data, panel: root.querySelector(".chosen") });
    this.places = new Map(data.values?.tableRows.map((row, place) => [data.columns.gene[row], place]));
  }

  async start() {
    const { root, data } = this;
    new GeneTable(root.querySelector("[data-name=genes]"), data, (name) => this.places.has(name), (name) => this.reveal(name));
    if (data.values) {
      this.volcano = new Volcano(root.querySelector(".volcano"), data);
      await this.volcano.start((name) => this.reveal(name));
      await this.choose(data.first);
      this.panel.querySelector("input")?.addEventListener("input", () => this.choose(this.name));
    } else {
      for (const charts of root.querySelectorAll(".charts")) charts.remove();
    }
    return this;
  }

  async choose(name) {
    const { data, panel } = this;
    const row = data.columns.gene.indexOf(name);
    const canDraw = this.places.has(name);
    const absence = canDraw ? "" : " Its values are not in this page. To add them, name it with --gene when you write the report.";
    this.name = name;
    panel.querySelector("h3").textContent = name;
    panel.querySelector("p").textContent = describeGene(data.columns, row) + absence;
    panel.querySelector(".figures").style.visibility = canDraw ? "" : "hidden";
    if (canDraw) {
      const charts = new GeneCharts(data.values, this.places.get(name));
      const [profile, signature, adjust] = [".profile", ".signature", "input"].map((selector) => panel.querySelector(selector));
      if (adjust) adjust.closest("label").hidden = !charts.hasAdjusted;
      await (data.values.survival ? charts.survival(profile) : charts.againstResponse(profile, adjust?.checked && charts.hasAdjusted));
      if (signature) await charts.againstSignature(signature);
    }
    await this.volcano.mark(row);
  }

  async reveal(name) {
    if (!this.data.values) return;
    await this.choose(name);
    this.panel.scrollIntoView({ block: this.panel.offsetHeight > innerHeight ? "start" : "nearest" });
  }
}

const explorers = new Map();
function explorerAt(root) {
  if (!explorers.has(root)) {
    explorers.set(root, Promise.all([unpacked(root.querySelector("script.genes")), loadPlotly()]).then(([data]) => new Explorer(root, data).start()));
  }
  return explorers.get(root);
}

async function drawPart(part) {
  if (part.hasAttribute("aria-busy")) return;
  part.setAttribute("aria-busy", "true");
  try {
    await loadPlotly();
    for (const root of part.querySelectorAll(".explorer")) await explorerAt(root);
    for (const node of part.querySelectorAll("script + .chart")) {
      await drawDescribed(node, async (name) => (await explorerAt(node.closest(".explorer"))).reveal(name));
    }
  } catch (error) {
    part.prepend(element("p", `This browser could not draw the charts (${error.message}). Try a newer one.`, "caution"));
    throw error;
  }
  part.setAttribute("aria-busy", "false");
}

for (const part of document.querySelectorAll(".overview, .fit")) {
  if (part.matches("details")) part.addEventListener("toggle", () => part.open && drawPart(part));
  else drawPart(part);
}
for (const chip of document.querySelectorAll("[data-explorer]")) {
  chip.addEventListener("click", async () => (await explorerAt(document.getElementById(chip.dataset.explorer))).reveal(chip.textContent));
}

function openGroup(hash) {
  document.getElementById(hash.slice(1))?.closest("details.group")?.setAttribute("open", "");
}
for (const link of document.querySelectorAll("[data-name=groups] a")) link.addEventListener("click", () => openGroup(link.hash));
openGroup(location.hash);
