// Draws each chart as it nears the screen, and keeps a dashboard page up to date.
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
addEventListener("beforeprint", () => charts().forEach(draw));

const refreshMs = 1000 * (document.querySelector("meta[name=refresh-seconds]")?.content ?? 0);
let shown = document.querySelector("main").innerHTML;

async function refresh() {
  const offline = document.getElementById("offline");
  try {
    // Not the whole address: fetch refuses one that holds a user name.
    const address = location.origin + location.pathname + location.search;
    const answer = await fetch(address, { signal: AbortSignal.timeout(2 * refreshMs) });
    const page = new DOMParser().parseFromString(await answer.text(), "text/html");
    const main = page.querySelector("main");
    const state = page.getElementById("state");
    if (!state) throw new Error(`The server answered ${answer.status}.`);
    document.getElementById("state").replaceWith(state);
    // An unchanged page is left alone, and so is the reader's zoom.
    if (main.innerHTML !== shown) {
      shown = main.innerHTML;
      nearScreen.disconnect();
      charts().forEach((chart) => Plotly.purge(chart));
      document.querySelector("main").replaceWith(main);
      watchCharts();
    }
    offline.hidden = true;
  } catch {
    offline.hidden = false;
  }
  setTimeout(refresh, refreshMs);
}

if (refreshMs) setTimeout(refresh, refreshMs);
