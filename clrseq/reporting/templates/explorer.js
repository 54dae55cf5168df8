// Unpacks each response's genes when they are first needed, and ties the table to the charts.
function unpacked(tag) {
  const bytes = Uint8Array.from(atob(tag.textContent), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

let plotlyLoaded;
function loadPlotly() {
  plotlyLoaded ??= unpacked(document.getElementById("plotly")).then((code) => document.head.append(element("script", code)));
  return plotlyLoaded;
}

function describeGene(columns, row) {
  const [effect, padj, specific, specificPadj] = ["effect", "effect_padj", "specific_effect", "padj"].map((name) => formatted(columns[name][row]));
  return `Origin: ${columns.origin[row] || "no evidence"}. Total effect ${effect} (padj ${padj}); specific effect ${specific} (padj ${specificPadj}).`;
}

// Resolves to the function that shows a gene.
async function startExplorer(root) {
  const data = JSON.parse(await unpacked(root.querySelector("script")));
  const drawable = new Set(data.profiles?.genes);
  const [volcano, profile, heatmap, panel] = [".volcano", ".profile", ".heatmap", ".chosen"].map((name) => root.querySelector(name));

  async function choose(name) {
    const row = data.columns.gene.indexOf(name);
    const absence = drawable.has(name) ? "" : " Only the leading genes, which are the large points, can be drawn here.";
    panel.querySelector("h3").textContent = name;
    panel.querySelector("p").textContent = describeGene(data.columns, row) + absence;
    profile.style.visibility = absence ? "hidden" : "";
    if (!absence) await drawProfile(profile, data, name);
    await labelVolcano(volcano, data, row);
  }
  async function reveal(name) {
    await choose(name);
    panel.scrollIntoView({ block: "nearest" });
  }

  const started = data.profiles && loadPlotly().then(() => drawVolcano(volcano, data));
  new GeneTable(root.querySelector("[data-name=genes]"), data, (name) => drawable.has(name), (name) => started.then(() => reveal(name)));
  if (data.profiles) {
    await started;
    await choose(data.columns.gene.find((name) => drawable.has(name)));
    await drawHeatmap(heatmap, data);
    volcano.on("plotly_click", ({ points }) => reveal(data.columns.gene[points[0].customdata]));
    heatmap.on("plotly_click", ({ points }) => points[0].curveNumber === 0 && reveal(data.profiles.heatmap[points[0].y]));
  } else {
    for (const charts of root.querySelectorAll(".charts")) charts.remove();
  }
  root.setAttribute("aria-busy", "false");
  return data.profiles ? reveal : () => {};
}

const explorers = new Map();
function explorer(root) {
  if (!explorers.has(root)) {
    explorers.set(root, startExplorer(root).catch((error) => {
      root.querySelector("[role=status]").textContent = `This browser could not show the genes (${error.message}). Try a newer one.`;
      throw error;
    }));
  }
  return explorers.get(root);
}

for (const root of document.querySelectorAll(".explorer")) {
  const group = root.closest("details");
  if (group) group.addEventListener("toggle", () => group.open && explorer(root));
  else explorer(root);
}
for (const chip of document.querySelectorAll("[data-explorer]")) {
  chip.addEventListener("click", async () => (await explorer(document.getElementById(chip.dataset.explorer)))(chip.textContent));
}

function openGroup(hash) {
  document.getElementById(hash.slice(1))?.closest("details.group")?.setAttribute("open", "");
}
for (const link of document.querySelectorAll("[data-name=groups] a")) link.addEventListener("click", () => openGroup(link.hash));
openGroup(location.hash);
