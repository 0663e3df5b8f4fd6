// The dialog with one device's points. Only the chosen group is fetched, so 128 racks cost no more than one.

/** @import { Details } from "./status.js" */
import { fill, find, make, show, typed } from "./dom.js";
import { duration, UNKNOWN } from "./format.js";

// No group can have these names.
const STATE = "(state)";
const INFO = "(info)";
const NOT_FOR_PEOPLE = ["time", "seq", "state_keys", "commands"];
const byNumber = new Intl.Collator("en", { numeric: true }).compare;

export class DetailsDialog {
  #dialog = typed("#details", HTMLDialogElement);
  #group = typed("#group", HTMLSelectElement);
  #device = "";
  #refresh;

  /** @param {() => void} refresh */
  constructor(refresh) {
    this.#refresh = refresh;
    find("#close").addEventListener("click", () => this.close());
    this.#group.addEventListener("change", () => this.#startOver());
  }

  /** @param {string} device */
  open(device) {
    this.#device = device;
    show(find("#details-name"), device);
    this.#offer([], STATE);
    this.#dialog.showModal();
    this.#startOver();
  }

  close() {
    this.#dialog.close();
  }

  /** @returns {Record<string, string>} */
  query() {
    if (!this.#dialog.open) return {};
    const group = this.#group.value;
    return [STATE, INFO].includes(group) ? { device: this.#device } : { device: this.#device, group };
  }

  /** @param {Details | null} details */
  update(details) {
    if (!this.#dialog.open) return;
    if (details === null) return this.close();
    const group = this.#group.value;
    this.#offer(details.groups, group);
    const points = group === INFO ? details.info : details.points;
    if (points === null) show(find("#details-age"), "No recent reading", "bad");
    else show(find("#details-age"), group === INFO ? "" : `Read ${duration(details.age_s ?? 0)} ago`);
    const rows = Object.entries(points ?? {}).filter(([name]) => !NOT_FOR_PEOPLE.includes(name));
    fill(
      find("#points"),
      rows.map(([name, value]) => make("div", "", make("dt", "", name), make("dd", "", text(value)))),
    );
  }

  /** One group's values never stand under another's name. */
  #startOver() {
    show(find("#details-age"), "");
    fill(find("#points"), []);
    this.#refresh();
  }

  /**
   * @param {string[]} groups
   * @param {string} chosen Stays on offer even if the device has stopped reporting it.
   */
  #offer(groups, chosen) {
    const names = [...new Set([STATE, INFO, ...groups, chosen])];
    const sorted = [STATE, INFO, ...names.slice(2).sort(byNumber)];
    fill(
      this.#group,
      sorted.map((name) => new Option(name.replace(/[()]/g, ""), name)),
    );
    if (this.#group.value !== chosen) this.#group.value = chosen;
  }
}

/**
 * @param {unknown} value
 * @returns {string}
 */
function text(value) {
  if (value === null) return UNKNOWN;
  if (Array.isArray(value)) return value.map(text).join(", ") || "none";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}
