// Numbers and names as people read them.

export const UNKNOWN = "–";

/**
 * @param {number | null | undefined} value
 * @param {string} unit
 * @param {number} decimals
 */
export function quantity(value, unit, decimals) {
  if (value === null || value === undefined) return UNKNOWN;
  // Rounding first keeps -0.04 from showing as -0.0.
  return `${Number(value.toFixed(decimals)).toFixed(decimals)} ${unit}`;
}

/** @param {number | null | undefined} watts */
export function power(watts) {
  if (typeof watts !== "number" || Math.abs(watts) < 1000) return quantity(watts, "W", 0);
  if (Math.abs(watts) >= 1e6) return quantity(watts / 1e6, "MW", 2);
  return quantity(watts / 1000, "kW", Math.abs(watts) < 10_000 ? 2 : 1);
}

/** @param {number | null | undefined} wattHours */
export function energy(wattHours) {
  return typeof wattHours === "number" ? `${power(wattHours)}h` : UNKNOWN;
}

/** @param {number | null | undefined} watts */
export function direction(watts) {
  if (!watts) return "";
  return watts > 0 ? "Discharging" : "Charging";
}

/** @param {number} number */
export function count(number) {
  return number.toLocaleString("en").replaceAll(",", "\u202f");
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86_400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} days`;
}

/** @param {number} seconds */
export function countdown(seconds) {
  const whole = Math.max(0, Math.ceil(seconds));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const padded = (/** @type {number} */ part) => String(part).padStart(2, "0");
  return `${hours > 0 ? `${hours}:${padded(minutes)}` : minutes}:${padded(whole % 60)}`;
}

/**
 * @param {number} milliseconds
 * @param {boolean} withSeconds
 */
export function timeOfDay(milliseconds, withSeconds = false) {
  return new Date(milliseconds).toTimeString().slice(0, withSeconds ? 8 : 5);
}

/** @param {string} name */
export function sentence(name) {
  return name.charAt(0).toUpperCase() + name.slice(1).replaceAll("_", " ");
}

/** @param {(string | null | undefined | false)[]} parts */
export function joined(...parts) {
  return parts.filter((part) => part && part !== UNKNOWN).join(" · ");
}
