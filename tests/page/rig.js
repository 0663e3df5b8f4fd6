// The programs around the page: broker, simulators, gateway and browser, all on loopback.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import * as http from "node:http";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as pause } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

const PATIENCE_MS = 60_000;
const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const BESSGATE = process.env.BESSGATE ?? here("../../target/debug/bessgate");
const cleanups = [];

export async function cleanUp() {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

export async function until(what, look) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await pause(50)) {
    const found = await look();
    if (found) return found;
  }
  throw new Error(`waited in vain for ${what}`);
}

/** Resolves once the program's output matches. */
async function start(program, args, ready) {
  const child = spawn(program, args, { env: { PATH: `${process.env.PATH}:/usr/sbin` } });
  cleanups.push(() => child.kill("SIGKILL"));
  await once(child, "spawn");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  const match = await until(program, () => {
    if (child.exitCode !== null) throw new Error(`${program} has ended: ${output}`);
    return ready.exec(output);
  });
  return { child, match };
}

async function listen(server, port) {
  await once(server.listen(port, "127.0.0.1"), "listening");
  return server.address().port;
}

function temporaryFile(name, text) {
  const folder = mkdtempSync(join(tmpdir(), "bessgate-page-"));
  cleanups.push(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}

export async function freePort() {
  const server = createServer();
  const port = await listen(server, 0);
  await once(server.close(), "close");
  return port;
}

export async function startBroker() {
  const port = await freePort();
  const config = temporaryFile("mosquitto.conf", `listener ${port} 127.0.0.1\nallow_anonymous true\n`);
  await start("mosquitto", ["-c", config], /running/);
  const send = (device, command, prefix = "bessgate") => {
    const message = ["-t", `${prefix}/${device}/set`, "-m", JSON.stringify(command)];
    execFileSync("mosquitto_pub", ["-h", "127.0.0.1", "-p", String(port), "-q", "1", ...message]);
  };
  return { port, send };
}

/** Returns their entries for `devices`. */
export async function simulate(...args) {
  const { match } = await start(BESSGATE, ["simulate", "--port", "0", "--json", ...args], /^\{.*\}\n/m);
  return JSON.parse(match[0]).devices.map((device) => ({ ...device, timeout: "3s" }));
}

/** The device of meter.yaml. It answers every Modbus TCP request as a read of `registers`. */
export async function startMeter(label) {
  const registers = Buffer.alloc(2 * 43);
  registers.write(label, 2 * 3);
  const meter = {
    plugged: true,
    set(socPct, powerW, faults = 0) {
      for (const [address, value] of [socPct * 10, powerW, faults].entries())
        registers.writeInt16BE(value, 2 * address);
    },
  };
  const server = createServer((socket) => {
    socket.on("error", () => socket.destroy());
    socket.on("data", (request) => {
      if (!meter.plugged) return socket.destroy();
      const [first, bytes] = [2 * request.readUInt16BE(8), 2 * request.readUInt16BE(10)];
      const head = Buffer.from([request[0], request[1], 0, 0, 0, bytes + 3, request[6], request[7], bytes]);
      socket.write(Buffer.concat([head, registers.subarray(first, first + bytes)]));
    });
  });
  cleanups.push(() => server.close());
  const tcp = `127.0.0.1:${await listen(server, 0)}`;
  meter.entry = { name: "meter", profile: here("meter.yaml"), tcp, poll_interval: "200ms", timeout: "3s" };
  return meter;
}

export async function startGateway(brokerPort, devices, prefix = "bessgate") {
  const mqtt = { url: `mqtt://127.0.0.1:${brokerPort}`, prefix };
  const settings = { mqtt, http: { listen: "127.0.0.1:0" }, state_dir: "state", devices };
  const config = temporaryFile("config.yaml", JSON.stringify(settings));
  const { child, match } = await start(BESSGATE, ["run", "--config", config], /status page at (http:\S+\/)\s/);
  return { child, url: match[1] };
}

/** A reverse proxy that serves `target` under `prefix`, and nothing else. Returns the address of that. */
export async function startProxy(prefix, target) {
  const server = http.createServer((request, response) => {
    if (!request.url.startsWith(prefix)) return response.writeHead(404).end();
    const forward = (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    http.get(target + request.url.slice(prefix.length), forward).on("error", () => response.destroy());
  });
  cleanups.push(() => server.close());
  return `http://127.0.0.1:${await listen(server, 0)}${prefix}`;
}

export async function startBrowser() {
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  cleanups.push(() => browser.close());
  return browser;
}

/** Notes every error and every request that leaves the gateway's origin in `complaints`. */
export async function visit(browser, url, options = {}) {
  const page = await browser.newPage(options);
  const complaints = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("console", (message) => ["error", "warning"].includes(message.type()) && complaints.push(message.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("request", (request) => request.url().startsWith(url) || complaints.push(request.url()));
  await page.goto(url);
  const card = (name) => page.locator(".card", { has: page.getByRole("heading", { name, exact: true }) });
  return { page, complaints, card };
}
