// Searching and sorting the small tables, which are written in the page.
for (const grid of document.querySelectorAll(".grid")) {
  const body = grid.querySelector("tbody");
  const rows = [...body.rows];
  const headings = [...grid.querySelectorAll("th")];

  grid.querySelector("input")?.addEventListener("input", (event) => {
    const wanted = event.target.value.trim().toLowerCase();
    const matches = (cell) => !cell.classList.contains("n") && cell.textContent.toLowerCase().includes(wanted);
    for (const row of rows) row.hidden = ![...row.cells].some(matches);
    const shown = rows.filter((row) => !row.hidden).length;
    grid.querySelector("[role=status]").textContent = `${shown} of ${rows.length} rows.`;
  });

  headings.forEach((heading, column) => heading.addEventListener("click", () => {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const compare = heading.classList.contains("n") ? (a, b) => a - b : (a, b) => a.localeCompare(b);
    const keyed = rows.map((row) => [row.cells[column].textContent, row]);
    // Blank cells go last either way.
    keyed.sort(([a], [b]) => (a === "") - (b === "") || sign * compare(a, b));
    body.replaceChildren();
    for (const [, row] of keyed) body.append(row);
  }));
}
