"use strict";
const table = document.getElementById("objects");
const rows = [...table.tBodies[0].rows];
const headings = [...table.tHead.rows[0].cells];
const [search, state, count] = ["search", "state", "count"].map((id) => document.getElementById(id));
const collator = new Intl.Collator(undefined, { numeric: true });
const words = rows.map((row) =>
  [...row.querySelectorAll("td:not(.number, :has(.sketch))")].map((cell) => cell.textContent).join(" ").toLowerCase(),
);

const end = document.getElementById("end");
const watcher = new IntersectionObserver(
  (seen) => seen.at(-1).isIntersecting && table.classList.remove("brief"),
  { rootMargin: "1000000px 0px 2000px 0px" },
);

// Watching afresh reports where the end now lies, even if it has not crossed the margin.
function shorten() {
  table.classList.add("brief");
  watcher.unobserve(end);
  watcher.observe(end);
}

function filter() {
  shorten();
  const wanted = search.value.trim().toLowerCase();
  rows.forEach((row, n) => {
    row.hidden = !(words[n].includes(wanted) && ["", row.dataset.state].includes(state.value));
  });
  count.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
}

// A cell with nothing in it goes last, whichever way the rest run.
function sort(column) {
  const sign = headings[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((heading) => heading.removeAttribute("aria-sort"));
  headings[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = rows.map((row) => {
    const cell = row.cells[column];
    return [cell?.dataset.value ? Number(cell.dataset.value) : (cell?.textContent.trim() ?? ""), row];
  });
  const compare = (a, b) => (typeof a === "number" ? a - b : collator.compare(a, b));
  keyed.sort(([a], [b]) => (a === "" || b === "" ? (a === "") - (b === "") : sign * compare(a, b)));
  shorten();
  table.tBodies[0].replaceChildren(...keyed.map(([, row]) => row));
}

headings.forEach((heading, n) => heading.querySelector("button")?.addEventListener("click", () => sort(n)));
search.addEventListener("input", filter);
state.addEventListener("change", filter);
filter();
