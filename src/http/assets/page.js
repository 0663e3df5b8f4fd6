// Asks the gateway once a second, and shows values only while it answers.

/** @import { Site } from "./status.js" */
import { Card } from "./card.js";
import { Chart } from "./chart.js";
import { DetailsDialog } from "./details.js";
import { find, show, typed } from "./dom.js";
import { duration } from "./format.js";
import { secondsSinceMidnight, showSite } from "./site.js";

const REFRESH_MS = 1000;
const PATIENCE_MS = 4000;
const TICK_MS = 250;
const HISTORY_REFRESH_MS = { recent: 1900, day: 30_000 };
/** Until the gateway has run this long, the chart of the day is nearly empty. */
const DAY_AFTER_S = 1800;

const search = typed("#find", HTMLInputElement);
const onlyTroubled = typed("#only-troubled", HTMLInputElement);
const previous = typed("#previous", HTMLButtonElement);
const next = typed("#next", HTMLButtonElement);
const details = new DetailsDialog(refresh);
/** @type {Map<string, Card>} */
let cards = new Map();
const siteChart = new Chart(find("#site-chart"));
const spanButtons = { recent: find("#span-recent"), day: find("#span-day") };
/** Chosen at the first answer. @type {"recent" | "day" | null} */
let span = null;
let historyDue = 0;
let page = 0;
let lastContact = performance.now();
let timer = 0;
let latestRequest = 0;

async function refresh() {
  clearTimeout(timer);
  const request = ++latestRequest;
  if (document.hidden) {
    // What is on the page now would be old by the time that anyone looks.
    withdrawValues();
    show(find("#contact"), "Connecting");
    return;
  }
  const site = await ask().catch(() => null);
  // A later request is for what the page shows now.
  if (request !== latestRequest) return;
  timer = setTimeout(refresh, REFRESH_MS);
  if (site === null) showLoss();
  else showAnswer(site);
}

/** @returns {Promise<Site>} */
async function ask() {
  const query = new URLSearchParams({
    page: String(page),
    find: search.value.trim(),
    only_troubled: String(onlyTroubled.checked),
    today_s: String(secondsSinceMidnight()),
    ...(span !== null && performance.now() >= historyDue ? { history: span } : {}),
    ...details.query(),
  });
  const response = await fetch(`status.json?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function withdrawValues() {
  find("#site").hidden = true;
  details.close();
  historyDue = 0;
}

function showLoss() {
  withdrawValues();
  find("#lost").hidden = false;
  show(find("#contact"), `No contact for ${duration((performance.now() - lastContact) / 1000)}`, "bad");
  document.title = "No contact · bessgate";
}

/** @param {Site} site */
function showAnswer(site) {
  lastContact = performance.now();
  showSite(site);
  showCards(site);
  showPager(site);
  details.update(site.details);
  find("#lost").hidden = true;
  find("#site").hidden = false;
  show(find("#contact"), "Live", "good");
  document.title = "bessgate";
  showHistory(site);
}

/** @param {Site} site */
function showHistory({ history, uptime_s: uptime }) {
  if (span === null) return chooseSpan(uptime < DAY_AFTER_S ? "recent" : "day");
  if (history === null) return;
  historyDue = performance.now() + HISTORY_REFRESH_MS[span];
  siteChart.update(history, history.site);
  for (const [name, card] of cards) card.chart.update(history, history.devices[name]);
}

/** @param {"recent" | "day"} wanted */
function chooseSpan(wanted) {
  span = wanted;
  for (const [name, button] of Object.entries(spanButtons)) button.ariaPressed = String(name === wanted);
  historyDue = 0;
  refresh();
}

/** @param {Site} site */
function showCards({ devices }) {
  const before = cards;
  cards = new Map();
  for (const device of devices) {
    const card = before.get(device.name) ?? new Card(() => details.open(device.name));
    card.update(device);
    cards.set(device.name, card);
  }
  // Moving a card would take the focus off its button.
  if (String([...before.keys()]) !== String([...cards.keys()])) {
    find("#cards").replaceChildren(...[...cards.values()].map((card) => card.element));
    historyDue = 0;
  }
}

/** @param {Site} site */
function showPager(site) {
  page = site.page;
  find("#finder").hidden = !site.paged && search.value === "" && !onlyTroubled.checked;
  show(find("#page"), site.devices.length === 0 ? "No such device" : `${page + 1} of ${site.pages}`);
  previous.disabled = page === 0;
  next.disabled = page + 1 === site.pages;
}

/** @param {number} wanted */
function turnTo(wanted) {
  page = Math.max(0, wanted);
  refresh();
}

search.addEventListener("input", () => turnTo(0));
onlyTroubled.addEventListener("change", () => turnTo(0));
previous.addEventListener("click", () => turnTo(page - 1));
next.addEventListener("click", () => turnTo(page + 1));
spanButtons.recent.addEventListener("click", () => chooseSpan("recent"));
spanButtons.day.addEventListener("click", () => chooseSpan("day"));
document.addEventListener("visibilitychange", refresh);
setInterval(() => {
  for (const card of cards.values()) card.tick();
}, TICK_MS);
refresh();
