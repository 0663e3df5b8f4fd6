// What `status.json` holds, as far as the page uses it. `status.rs` writes it.

export interface Site {
  version: string;
  uptime_s: number;
  healthy: boolean;
  broker: Broker;
  totals: Totals;
  paged: boolean;
  page: number;
  pages: number;
  devices: Device[];
  details: Details | null;
  history: History | null;
  events: SiteEvent[];
}

export interface Totals {
  devices: number;
  online: number;
  troubled: number;
  leases: number;
  first_lease_left_s: number | null;
  power_w: number | null;
  with_power: number;
  soc_pct: number | null;
  with_soc: number;
  capacity_wh: number | null;
  today: Energy | null;
}

export interface Energy {
  charged_wh: number;
  discharged_wh: number;
}

export interface History {
  step_s: number;
  newest_age_s: number;
  site: Series;
  devices: Record<string, Series>;
}

/** A value for each slot, the oldest first. */
export interface Series {
  power_w: (number | null)[];
  setpoint_w: (number | null)[];
  soc_pct: (number | null)[];
}

export interface Broker {
  connected: boolean;
  last_error: string | null;
  published: number;
  queued: number;
  buffer: { messages: number; bytes: number; dropped: number; last_error: string | null } | null;
  dropped: Record<string, number>;
}

export interface Device {
  name: string;
  address: string;
  poll_interval_s: number;
  online: boolean;
  troubled: boolean;
  info: { profile: string; manufacturer: string | null; model: string | null };
  state: State | null;
  state_age_s: number | null;
  control: Control;
  setpoint_w: number | null;
  lease_left_s: number | null;
  last_result: { status: string; reason: string | null; age_s: number } | null;
  link: {
    requests: number;
    failures: number;
    reply_s: number | null;
    last_error: { text: string; age_s: number } | null;
  };
  today: Energy | null;
}

export interface State {
  status: string;
  grid_state: string | null;
  remote_control: boolean | null;
  soc_pct: number | null;
  power_w: number | null;
  dc_voltage_v: number | null;
  dc_current_a: number | null;
  temperature_max_c: number | null;
  alarms: string[];
  warnings: string[];
}

export interface Control {
  state: "disabled" | "released" | "starting" | "active" | "releasing";
  reason: string | null;
  applied_power_w: number | null;
  limited_by: string | null;
  mode: string | null;
  forced: string[];
}

export interface Details {
  info: Record<string, unknown>;
  groups: string[];
  age_s: number | null;
  points: Record<string, unknown> | null;
}

export interface SiteEvent {
  time: string;
  device: string;
  kind: string;
  name: string | null;
}

export type Tone = "" | "good" | "busy" | "warn" | "bad";
