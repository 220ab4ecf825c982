"use strict";
// Adds sorting, searching and a download to tables that are whole without it.

const ROWS_AT_ONCE = 1000;
const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function numberIn(text) {
  const found = /^([<>]?)(-?[\d,]+\.?\d*)%?$/.exec(text);
  if (!found) return NaN;
  return Number(found[2].replaceAll(",", "")) + { "<": -0.5, ">": 0.5, "": 0 }[found[1]];
}

function compared(first, second, sign) {
  if (first === "" || second === "") return (first === "") - (second === "");
  const gap = numberIn(first) - numberIn(second);
  return sign * (Number.isNaN(gap) ? collator.compare(first, second) : gap);
}

function csvField(text, isLabel) {
  const figure = isLabel ? null : /^(-?[\d,]+)\.?(\d*)(%?)$/.exec(text);
  if (figure) {
    const [value, places] = [numberIn(text), figure[2].length];
    return figure[3] ? (value / 100).toFixed(places + 2) : text.replaceAll(",", "");
  }
  // A spreadsheet would run such a label as a formula.
  const isFormula = /^(\s*[=+\-@]|[\t\r])/.test(text) && !/^[+-]?\d+(\.\d+)?$/.test(text);
  return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

function download(name, lines) {
  const file = new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" });
  const link = element("a", { href: URL.createObjectURL(file) });
  link.download = `${name.replace(/[^\p{L}\p{N}]+/gu, "_").toLowerCase()}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

function enliven(box) {
  const frame = box.querySelector(".scroll");
  const name = frame.getAttribute("aria-label");
  const labels = Number(box.dataset.labels);
  const body = box.querySelector("tbody");
  const headers = [...box.querySelectorAll("th")];
  const names = headers.map((header) => header.textContent);
  const rows = [...body.children].map((row) => ({ row }));
  const cellsOf = (entry) => (entry.cells ??= [...entry.row.cells].map((cell) => cell.textContent));
  const wordsOf = (entry) =>
    (entry.words ??= folded(
      cellsOf(entry).filter((text, k) => k < labels || Number.isNaN(numberIn(text))).join(" "),
    ));
  const search = element("input", { type: "search", placeholder: "Search" });
  const status = element("span", { role: "status" });
  const save = element("button", { type: "button", textContent: "Download CSV" });
  const tools = element("div", { className: "tools" });
  let [shown, column, sign] = [rows, -1, 0];

  function tellCount() {
    const part = shown.length < rows.length ? `${shown.length.toLocaleString("en")} of ` : "";
    status.textContent = `${part}${rows.length.toLocaleString("en")} rows`;
    tools.classList.toggle("filtered", part !== "");
  }

  // A browser takes many seconds to lay out a vast table, so rows are drawn as they are reached.
  function drawMore(number) {
    const fragment = document.createDocumentFragment();
    const drawn = body.childElementCount;
    for (const entry of shown.slice(drawn, drawn + number)) fragment.append(entry.row);
    body.append(fragment);
  }

  function refresh() {
    const words = folded(search.value).split(/\s+/).filter(Boolean);
    shown = rows.filter((entry) => words.every((word) => wordsOf(entry).includes(word)));
    if (sign) shown.sort((a, b) => compared(cellsOf(a)[column], cellsOf(b)[column], sign));
    body.replaceChildren();
    frame.scrollTop = 0;
    drawMore(ROWS_AT_ONCE);
    tellCount();
  }

  headers.forEach((header, index) => {
    const button = element("button", { type: "button", textContent: names[index], title: "Sort" });
    button.addEventListener("click", () => {
      // Rising, falling, and then as it first was.
      sign = column !== index || sign === 0 ? 1 : sign === 1 ? -1 : 0;
      column = index;
      for (const other of headers) other.removeAttribute("aria-sort");
      if (sign) header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      refresh();
    });
    // A button is printed only once, and a heading on every page.
    const printed = element("span", { className: "printed", textContent: names[index] });
    header.replaceChildren(button, printed);
  });
  search.setAttribute("aria-label", `Search: ${name}`);
  search.addEventListener("input", refresh);
  save.addEventListener("click", () => {
    const lines = shown.map((entry) => cellsOf(entry).map((text, k) => csvField(text, k < labels)));
    download(name, [names.map((text) => csvField(text, true)), ...lines].map(String));
  });
  frame.addEventListener("scroll", () => {
    if (frame.scrollHeight - frame.scrollTop < 4 * frame.clientHeight) drawMore(ROWS_AT_ONCE);
  });
  addEventListener("beforeprint", () => drawMore(Infinity));
  tools.append(search, status, save);
  box.prepend(tools);
  for (const entry of rows.slice(ROWS_AT_ONCE)) entry.row.remove();
  tellCount();
}

document.querySelectorAll(".interactive").forEach(enliven);
