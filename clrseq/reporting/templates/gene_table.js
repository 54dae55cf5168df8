// The gene table. It has too many rows to write out, so it shows a page of them at a time.
const PAGE = 100;

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function formatted(value) {
  if (typeof value !== "number") return value ?? "";
  return value !== 0 && Math.abs(value) < 0.001 ? value.toExponential(1) : String(value);
}

function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  // A spreadsheet would run text that starts like a formula.
  const text = /^\s*[=+\-@]|^[\t\r\n]/.test(value) ? `'${value}` : value;
  return `"${text.replaceAll('"', '""')}"`;
}

class GeneTable {
  constructor(root, data, canDraw, choose) {
    Object.assign(this, { root, columns: data.columns, main: data.main, isFinding: data.isFinding, canDraw, choose });
    this.order = this.columns.gene.map((_, row) => row);
    this.sorting = { name: "rank", sign: 1 };
    root.addEventListener("input", () => this.filter());
    root.querySelector(".download").addEventListener("click", () => this.download());
    root.querySelector(".more").addEventListener("click", () => this.extend());
    this.filter();
  }

  filter() {
    const { gene, gene_id: ids = gene, origin, effect, shape } = this.columns;
    const chosen = (name, otherwise) => this.root.querySelector(`[name=${name}]`)?.value ?? otherwise;
    const words = this.root.querySelector("[type=search]").value.toLowerCase().split(/[\s,;]+/).filter(Boolean);
    const wanted = chosen("origin", "all");
    const wantedShape = chosen("shape", "all");
    const sign = Number(chosen("direction", 0));
    const isNamed = (row) => words.some((word) => `${gene[row]} ${ids[row]}`.toLowerCase().includes(word));
    const isWanted = (row) => {
      if (wanted === "all") return true;
      const kind = this.isFinding[row] ? origin[row] : "";
      return wanted === "any" ? kind !== "" : kind === wanted;
    };
    const hasShape = (row) => wantedShape === "all" || shape[row] === wantedShape;
    this.rows = this.order.filter((row) => (!words.length || isNamed(row)) && isWanted(row) && hasShape(row) && (!sign || sign * effect[row] > 0));
    // A search for one gene should not bury it under the longer names that hold its own.
    const isExact = (row) => words.includes(gene[row].toLowerCase());
    if (words.length) this.rows.sort((a, b) => isExact(b) - isExact(a));
    this.names = this.root.querySelector("[type=checkbox]")?.checked ? Object.keys(this.columns) : this.main;
    this.root.querySelector("thead tr").replaceChildren(...this.names.map((name) => this.heading(name)));
    this.root.querySelector("tbody").replaceChildren();
    this.root.querySelector(".scroll").scrollTop = 0;
    this.extend();
  }

  isNumeric(name) {
    return typeof this.columns[name][0] !== "string";
  }

  heading(name) {
    const cell = Object.assign(element("th", "", this.isNumeric(name) ? "n" : ""), { scope: "col" });
    if (this.sorting.name === name) cell.setAttribute("aria-sort", this.sorting.sign > 0 ? "ascending" : "descending");
    cell.append(element("button", name.replaceAll("_", " ")));
    cell.addEventListener("click", () => this.sort(name));
    return cell;
  }

  sort(name) {
    const sign = this.sorting.name === name ? -this.sorting.sign : 1;
    const values = this.columns[name];
    const compare = this.isNumeric(name) ? (a, b) => a - b : new Intl.Collator().compare;
    const isBlank = (row) => values[row] === null || values[row] === "";
    this.order.sort((a, b) => isBlank(a) - isBlank(b) || sign * compare(values[a], values[b]) || a - b);
    this.sorting = { name, sign };
    this.filter();
    this.root.querySelector("[aria-sort] button").focus({ preventScroll: true });
  }

  cell(name, row) {
    const value = this.columns[name][row];
    if (["origin", "shape"].includes(name) && value) return element("td", value, `dot origin-${value}`);
    if (name !== "gene" || !this.canDraw(value)) return element("td", formatted(value), this.isNumeric(name) ? "n" : "");
    const cell = element("td", "");
    cell.appendChild(element("button", value, "link")).addEventListener("click", () => this.choose(value));
    return cell;
  }

  extend() {
    const body = this.root.querySelector("tbody");
    for (const row of this.rows.slice(body.rows.length, body.rows.length + PAGE)) {
      body.insertRow().append(...this.names.map((name) => this.cell(name, row)));
    }
    const [shown, matching, all] = [body.rows, this.rows, this.order].map((rows) => rows.length.toLocaleString("en"));
    this.root.querySelector("[role=status]").textContent =
      `${matching} of ${all} genes match, and ${shown} are shown. The download has every match, to three digits.`;
    this.root.querySelector(".more").hidden = body.rows.length === this.rows.length;
  }

  download() {
    const names = Object.keys(this.columns);
    const lines = this.rows.map((row) => names.map((name) => csvCell(this.columns[name][row])));
    const text = [names, ...lines].map((cells) => `${cells.join(",")}\r\n`).join("");
    // The byte order mark makes Excel read the file as UTF-8.
    const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: "genes.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }
}
