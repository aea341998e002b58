// Draws each chart as it nears the screen, opens folds, sorts and filters tables, and keeps a dashboard up to date.
"use strict";

const narrow = matchMedia("(max-width: 820px)");
const AXIS = { gridcolor: "var(--grid)", zerolinecolor: "var(--rule)", automargin: true, title: { standoff: 8 } };
const LAYOUT = {
  margin: { l: 48, r: 8, t: 16, b: 28 },
  paper_bgcolor: "rgba(0,0,0,0)",
  plot_bgcolor: "rgba(0,0,0,0)",
  font: { size: 12, color: "var(--muted)", family: getComputedStyle(document.body).fontFamily },
  legend: { orientation: "h", x: 0, y: 1.05, yanchor: "bottom", traceorder: "normal" },
  hoverlabel: { bgcolor: "var(--card)", bordercolor: "var(--rule)", font: { color: "var(--ink)" }, namelength: -1 },
  modebar: { bgcolor: "rgba(0,0,0,0)", color: "var(--muted)", activecolor: "var(--forecast)" },
  xaxis: AXIS,
  yaxis: AXIS,
};
// The buttons are listed, so that none that sends a chart elsewhere can come with a new Plotly.
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]], showTips: false };

function themed(json) {
  const style = getComputedStyle(document.documentElement);
  return JSON.parse(json.replace(/"var\((--[\w-]+)\)"/g, (_, name) => JSON.stringify(style.getPropertyValue(name).trim())));
}

function draw(chart) {
  nearScreen.unobserve(chart);
  const { data, layout } = themed(chart.nextElementSibling.textContent);
  // On a phone, a drag must scroll the page.
  const all = { template: { layout: themed(JSON.stringify(LAYOUT)) }, dragmode: narrow.matches ? false : "zoom", ...layout };
  return Plotly.react(chart, data, all, { ...CONFIG, displayModeBar: narrow.matches ? false : "hover" });
}

const nearScreen = new IntersectionObserver(
  (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => draw(entry.target)),
  { rootMargin: "300px" },
);
const charts = () => document.querySelectorAll(".chart");
const watchCharts = () => charts().forEach((chart) => nearScreen.observe(chart));

watchCharts();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", watchCharts);

// A chart in a closed fold is drawn once that is opened. One drawn earlier may have missed a change of the window.
addEventListener("toggle", ({ target }) => {
  if (target.open) target.querySelectorAll(".chart").forEach((chart) => nearScreen.observe(chart));
}, true);

// A link to an anchor opens the folds around it.
function reveal(hash) {
  const target = hash && document.getElementById(hash.slice(1));
  if (!target) return;
  for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target.scrollIntoView();
}

reveal(location.hash);
addEventListener("hashchange", () => reveal(location.hash));
// The address may have that anchor already, and then does not change.
addEventListener("click", ({ target }) => reveal(target.closest("a[href^='#']")?.getAttribute("href")));

// Paper has no folds.
addEventListener("beforeprint", () => {
  const closed = document.querySelectorAll(".fold:not([open])");
  closed.forEach((fold) => (fold.open = true));
  charts().forEach(draw);
  addEventListener("afterprint", () => closed.forEach((fold) => (fold.open = false)), { once: true });
});

// A cell of a column of numbers sorts by its number, and a missing one goes last.
const MINUTES = { min: 1, h: 60, days: 1440 };

function sortKey(cell) {
  const text = cell.textContent.trim();
  if (/^\d+ \w{3} \d{4}, /.test(text)) return Date.parse(`${text.replace(",", "")} UTC`);
  if (cell.classList.contains("words")) return text;
  const value = parseFloat(text.replaceAll(",", "")) * (MINUTES[text.split(" ")[1]] ?? 1);
  return Number.isNaN(value) ? (text === "-" ? null : text) : value;
}

function sortBy(heading, order) {
  const body = heading.closest("table").tBodies[0];
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);
  const keyed = [...body.rows].map((row) => [sortKey(row.cells[heading.cellIndex]), row]);
  const rising = (a, b) => (typeof a === "number" ? a - b : a.localeCompare(b, "en", { numeric: true }));
  keyed.sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : rising(a, b) * (order === "ascending" ? 1 : -1)));
  body.append(...keyed.map(([, row]) => row));
}

function filterBy(input) {
  const wanted = input.value.trim().toLowerCase();
  for (const row of input.nextElementSibling.querySelectorAll("tbody tr")) {
    row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
  }
}

addEventListener("click", ({ target }) => {
  const heading = target.closest("th");
  if (heading) sortBy(heading, heading.getAttribute("aria-sort") === "ascending" ? "descending" : "ascending");
});
addEventListener("input", ({ target }) => target.matches(".filter") && filterBy(target));

// What the reader has sorted, filtered or opened stays so.
function replaceSection(old, fresh) {
  const pairs = (selector) => {
    const before = old.querySelectorAll(selector);
    return [...fresh.querySelectorAll(selector)].map((each, place) => [before[place], each]).filter(([was]) => was);
  };
  const typing = pairs(".filter").find(([was]) => was === document.activeElement)?.[1];
  for (const [was, each] of pairs("details")) each.open = was.open;
  for (const [was, each] of pairs("th")) if (was.ariaSort) sortBy(each, was.ariaSort);
  for (const [was, each] of pairs(".filter")) filterBy(Object.assign(each, { value: was.value }));
  discard(old);
  old.replaceWith(fresh);
  typing?.focus();
}

function discard(section) {
  for (const chart of section.querySelectorAll(".chart")) {
    nearScreen.unobserve(chart);
    Plotly.purge(chart);
  }
}

const refreshMs = 1000 * (document.querySelector("meta[name=refresh-seconds]")?.content ?? 0);
const sections = (page) => new Map([...page.querySelectorAll("section")].map((each) => [each.querySelector("h2").textContent, each]));
const sources = new WeakMap([...sections(document).values()].map((each) => [each, each.outerHTML]));

// An unchanged section is left alone, and so is the reader's zoom.
function update(page) {
  const before = sections(document);
  let previous = document.querySelector("article > header");
  previous.innerHTML = page.querySelector("article > header").innerHTML;
  for (const [title, fresh] of sections(page)) {
    const old = before.get(title);
    before.delete(title);
    sources.set(fresh, fresh.outerHTML);
    if (old && sources.get(old) === sources.get(fresh)) {
      previous = old;
      continue;
    }
    if (old) replaceSection(old, fresh);
    else previous.after(fresh);
    fresh.querySelectorAll(".chart").forEach((chart) => nearScreen.observe(chart));
    previous = fresh;
  }
  for (const gone of before.values()) {
    discard(gone);
    gone.remove();
  }
}

async function refresh() {
  const offline = document.getElementById("offline");
  try {
    // Not the whole address: fetch refuses one that holds a user name.
    const address = location.origin + location.pathname + location.search;
    const answer = await fetch(address, { signal: AbortSignal.timeout(2 * refreshMs) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const state = page.getElementById("state");
    if (!state) throw new Error(`The server answered ${answer.status}.`);
    document.getElementById("state").replaceWith(state);
    update(page);
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
  setTimeout(refresh, refreshMs);
}

if (refreshMs) setTimeout(refresh, refreshMs);
