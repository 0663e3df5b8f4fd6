// One device's card.

/** @import { Device, State, Tone } from "./status.js" */
import { Chart } from "./chart.js";
import { fill, find, make, show, typed } from "./dom.js";
import { count, countdown, duration, energy, joined, power, quantity, sentence } from "./format.js";

/** @type {Record<string, Tone>} */
const STATUS_TONES = { charging: "good", discharging: "busy", starting: "warn", fault: "bad" };
/** @type {Record<string, Tone>} */
const CONTROL_TONES = { active: "busy", starting: "warn", releasing: "warn" };
const RECENT_S = 60;
/** Further ones are folded. */
const ALARMS_SHOWN = 3;

export class Card {
  element = find("article", document.importNode(typed("#card", HTMLTemplateElement).content, true));
  chart = new Chart(find("figure", this.element));
  /** On `performance.now()`, so that the browser's date plays no part. @type {number | null} */
  #leaseEnd = null;
  #leased = false;

  /** @param {() => void} openDetails */
  constructor(openDetails) {
    this.#part("open").addEventListener("click", openDetails);
  }

  /** @param {Device} device */
  update(device) {
    const { info, state, control } = device;
    this.element.classList.toggle("troubled", device.troubled);
    this.#show("name", device.name);
    this.#show("product", [info.manufacturer, info.model].filter(Boolean).join(" ") || info.profile);
    this.#show("address", device.address);
    this.#show("status", ...status(device));
    this.#showReadings(state);
    this.#show("control", describeControl(device), CONTROL_TONES[control.state]);
    this.#show("result", ...describeResult(device));
    this.#showLink(device);
    const { today } = device;
    this.#show("today", today ? `${energy(today.charged_wh)} in · ${energy(today.discharged_wh)} out` : "");
    this.#leased = control.state === "active" || control.state === "starting";
    this.#part("lease-bar").classList.toggle("leased", this.#leased);
    this.#leaseEnd = device.lease_left_s === null ? null : performance.now() + device.lease_left_s * 1000;
    this.tick();
  }

  tick() {
    if (this.#leaseEnd === null) this.#show("lease", this.#leased ? "Never expires" : "");
    else this.#show("lease", `${countdown((this.#leaseEnd - performance.now()) / 1000)} left`);
  }

  /** @param {State | null} state */
  #showReadings(state) {
    const watts = state?.power_w ?? 0;
    this.#show("soc", quantity(state?.soc_pct, "%", 1));
    this.#part("level").style.width = `${state?.soc_pct ?? 0}%`;
    this.#show("power", power(state?.power_w));
    this.#show("direction", watts === 0 ? "" : watts > 0 ? "out of the battery" : "into the battery");
    const warmest = state?.temperature_max_c ?? null;
    const temperature = warmest !== null && `max ${quantity(warmest, "°C", 1)}`;
    const direct = [quantity(state?.dc_voltage_v, "V", 1), quantity(state?.dc_current_a, "A", 1)];
    this.#show("battery", joined(...direct, temperature));
    this.#showAlarms(state);
  }

  /** @param {State | null} state */
  #showAlarms(state) {
    const chip = (/** @type {string} */ text, /** @type {Tone} */ tone) => show(make("li", "pill"), text, tone);
    const alarms = [
      ...(state?.alarms ?? []).map((name) => chip(`Alarm: ${name}`, "bad")),
      ...(state?.warnings ?? []).map((name) => chip(`Warning: ${name}`, "warn")),
    ];
    const folded = alarms.length > ALARMS_SHOWN + 1 ? alarms.splice(ALARMS_SHOWN) : [];
    fill(this.#part("alarms"), [
      ...(state?.grid_state === "island" ? [chip("Running an island", "warn")] : []),
      ...(state?.remote_control === false ? [chip("Under local control", "")] : []),
      ...alarms,
    ]);
    this.#part("fold").hidden = folded.length === 0;
    this.#show("fold summary", `${folded.length} more`, folded[0]?.dataset.tone === "bad" ? "bad" : "warn");
    fill(this.#part("folded"), folded);
  }

  /** @param {Device} device */
  #showLink({ link, online, state_age_s: age, poll_interval_s: interval }) {
    const late = age !== null && (!online || age > 2 * interval + 1);
    const reply = link.reply_s !== null && `${quantity(link.reply_s * 1000, "ms", link.reply_s < 0.01 ? 1 : 0)} reply`;
    const failures = `${count(link.failures)} of ${count(link.requests)} failed`;
    this.#show("link", joined(late ? `Last read ${duration(age)} ago` : reply, failures), late ? "warn" : "");
    const error = link.last_error;
    if (error === null) this.#show("error", "");
    else this.#show("error", `${duration(error.age_s)} ago: ${error.text}`, online ? recent(error.age_s) : "bad");
  }

  /** @param {string} name */
  #part(name) {
    return find(`.${name}`, this.element);
  }

  /**
   * @param {string} name
   * @param {string} text
   * @param {Tone} [tone]
   */
  #show(name, text, tone) {
    show(this.#part(name), text, tone);
  }
}

/**
 * @param {number} seconds
 * @returns {Tone}
 */
function recent(seconds) {
  return seconds < RECENT_S ? "warn" : "";
}

/**
 * @param {Device} device
 * @returns {[string, Tone?]}
 */
function status({ online, state }) {
  if (state === null) return [online ? "No recent reading" : "Offline", "bad"];
  return [sentence(state.status), STATUS_TONES[state.status]];
}

/** @param {Device} device */
function describeControl({ control, setpoint_w: setpoint }) {
  if (control.state === "disabled") return "Read-only";
  return joined(
    control.state === "released" ? "No lease" : sentence(control.state),
    control.mode,
    setpoint !== null && `setpoint ${power(setpoint)}`,
    control.limited_by && `held to ${power(control.applied_power_w)} by ${control.limited_by}`,
    control.forced.length > 0 && `forcing ${control.forced.join(", ")}`,
    control.state === "starting" ? control.reason : control.reason && `last lease: ${control.reason}`,
  );
}

/**
 * @param {Device} device
 * @returns {[string, Tone?]}
 */
function describeResult({ last_result: result }) {
  if (result === null) return [""];
  const text = `${sentence(result.status)} ${duration(result.age_s)} ago${result.reason ? `: ${result.reason}` : ""}`;
  return [text, ["rejected", "failed"].includes(result.status) ? recent(result.age_s) : ""];
}
