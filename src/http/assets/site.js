// What concerns the whole site: the summary above the cards, and the events after them.

/** @import { Broker, Site, SiteEvent, Tone, Totals } from "./status.js" */
import { fill, find, make, show } from "./dom.js";
import {
  count,
  countdown,
  direction,
  duration,
  energy,
  joined,
  power,
  quantity,
  sentence,
  timeOfDay,
} from "./format.js";

/** @type {Record<string, Tone>} */
const EVENT_TONES = { alarm_raised: "bad", offline: "bad", warning_raised: "warn" };
const clock = new Intl.DateTimeFormat(undefined, {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  hourCycle: "h23",
});

/** @param {Site} site */
export function showSite({ totals, broker, healthy, events, version, uptime_s: uptime }) {
  const { devices, online, troubled } = totals;
  find("#stalled").hidden = healthy;
  show(find("#devices"), `${online} of ${devices} online`, online < devices ? "bad" : "");
  if (troubled > 0) show(find("#devices-note"), `${troubled} ${troubled === 1 ? "needs" : "need"} attention`, "bad");
  else show(find("#devices-note"), "No alarms");
  showLeases(totals);
  showReadings(totals);
  showToday(totals, uptime);
  showBroker(broker);
  showBuffer(broker);
  find("#no-events").hidden = events.length > 0;
  fill(find("#events"), events.map(eventRow));
  show(find("#about"), `bessgate ${version} · running for ${duration(uptime)} · read-only`);
}

export function secondsSinceMidnight() {
  return Math.round((Date.now() - new Date().setHours(0, 0, 0, 0)) / 1000);
}

/** @param {Totals} totals */
function showReadings(totals) {
  const part = (/** @type {number} */ some) => some < totals.devices && `${some} of ${totals.devices} devices`;
  const basis = totals.capacity_wh === null ? "Mean of the devices" : `Of ${energy(totals.capacity_wh)}`;
  show(find("#site-soc"), quantity(totals.soc_pct, "%", 1));
  find("#site-level").style.width = `${totals.soc_pct ?? 0}%`;
  show(find("#site-soc-note"), joined(totals.soc_pct !== null && basis, part(totals.with_soc)));
  show(find("#site-power"), power(totals.power_w));
  show(find("#site-power-note"), joined(direction(totals.power_w), part(totals.with_power)));
}

/**
 * @param {Totals} totals
 * @param {number} uptime
 */
function showToday({ today }, uptime) {
  const since = uptime < secondsSinceMidnight() ? timeOfDay(Date.now() - uptime * 1000) : "midnight";
  show(find("#charged"), energy(today?.charged_wh));
  show(find("#discharged"), energy(today?.discharged_wh));
  for (const note of ["#charged-note", "#discharged-note"]) show(find(note), `Since ${since}`);
}

/** @param {Totals} totals */
function showLeases({ leases, first_lease_left_s: left }) {
  show(find("#leases"), leases > 0 ? `${leases} in force` : "None");
  const ending = left === null ? "No expiry" : `${leases > 1 ? "Shortest: " : ""}${countdown(left)} left`;
  show(find("#leases-note"), leases > 0 ? ending : "No device is controlled");
}

/** @param {Broker} broker */
function showBroker({ connected, last_error: error, published, dropped }) {
  const drops = Object.values(dropped).reduce((sum, part) => sum + part, 0);
  show(find("#broker"), connected ? "Connected" : "Not connected", connected ? "" : "bad");
  show(find("#broker-note"), joined(error ?? `${count(published)} sent`, drops > 0 && `${count(drops)} dropped`));
}

/** @param {Broker} broker */
function showBuffer({ buffer, queued }) {
  const inMemory = `${count(queued)} waiting in memory`;
  if (buffer === null) {
    show(find("#buffer"), "Off");
    show(find("#buffer-note"), joined("No `state_dir`", inMemory));
    return;
  }
  const { messages, bytes, dropped, last_error: error } = buffer;
  if (error !== null) show(find("#buffer"), "Failing", "bad");
  else show(find("#buffer"), messages > 0 ? `${count(messages)} waiting` : "Empty", messages > 0 ? "warn" : "");
  const size = `${quantity(bytes / 1e6, "MB", 1)} on disk`;
  show(find("#buffer-note"), joined(error ?? size, queued > 0 && inMemory, dropped > 0 && `${count(dropped)} lost`));
}

/** @param {SiteEvent} event */
function eventRow({ time, device, kind, name }) {
  const what = show(make("span"), name === null ? sentence(kind) : `${sentence(kind)}: ${name}`, EVENT_TONES[kind]);
  return make("li", "", make("time", "note", clock.format(new Date(time))), make("p", "", make("b", "", device), what));
}
