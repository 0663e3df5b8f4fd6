// The status page in Chromium, against the built program.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after, before, test } from "node:test";
import * as rig from "./rig.js";

const HOSTILE = `<img src=x onerror="window.hacked=1"></p>\\"&amp;<b>`;
const PHONE = { viewport: { width: 320, height: 640 }, isMobile: true, colorScheme: "dark" };

let broker, browser, gateway, meter, page, card, complaints;

/** Waits until the element is visible with this text. */
const shows = (locator, text) => locator.filter({ hasText: text }).first().waitFor();
const overflow = (page) => page.evaluate(() => document.documentElement.scrollWidth - screen.width);

before(async () => {
  [broker, browser, meter] = await Promise.all([rig.startBroker(), rig.startBrowser(), rig.startMeter(HOSTILE)]);
  const [storaxe] = await rig.simulate("storaxe", "--racks", "128", "--soc", "80", "--control");
  meter.set(61.5, -1250);
  gateway = await rig.startGateway(broker.port, [storaxe, meter.entry]);
  ({ page, card, complaints } = await rig.visit(browser, gateway.url));
});

after(rig.cleanUp);

test("it shows the site, and follows a device without a reload", async () => {
  await shows(page.locator("#devices"), "2 of 2 online");
  await shows(page.locator("#broker"), /^Connected$/);
  await shows(page.locator("#buffer"), "Empty");
  await shows(card("storaxe").locator(".soc"), "80.0 %");
  await shows(card("meter").locator(".soc"), "61.5 %");
  await shows(card("meter").locator(".power"), "-1.25 kW");
  await shows(card("meter").locator(".link"), /ms reply · 0 of \d+ failed/);

  await shows(page.locator("#site-power"), "-1.25 kW");
  await shows(page.locator("#site-soc"), /^70\.[78] %$/);
  await shows(page.locator("#charged"), /^[1-9]\d* Wh$/);
  await shows(card("meter").locator(".today"), /^[1-9]\d* Wh in · 0 Wh out$/);

  meter.set(62, 300, 1);
  await shows(card("meter").locator(".power"), /^300 W$/);
  await shows(card("meter").locator(".alarms"), "Alarm: overvoltage");
  await shows(page.locator("#events li"), /meter.*Alarm raised: overvoltage/);
  await shows(page.locator("#devices-note"), "1 needs attention");
});

test("a chart shows the values under the pointer, over ten minutes or a day", async () => {
  const plot = card("meter").locator(".plot");
  const { width } = await plot.boundingBox();
  const key = (name) => card("meter").locator(`.key-${name} output`);
  await plot.hover({ position: { x: width - 30, y: 40 } });
  await shows(key("power"), /^300 W$/);
  await shows(key("soc"), "62.0 %");
  await shows(key("time"), /^\d\d:\d\d:\d\d$/);

  await page.getByRole("button", { name: "24 h" }).click();
  await plot.hover({ position: { x: width - 30, y: 40 } });
  await shows(key("time"), /^\d\d:\d[05]$/);
  await plot.hover({ position: { x: 60, y: 40 } });
  await shows(key("power"), "–");
  await page.getByRole("button", { name: "10 min" }).click();
  assert.equal(await key("time").textContent(), "");
});

test("a long list of alarms is folded, and stays open once it is opened", async () => {
  const visible = card("meter").locator("li.pill:visible");
  meter.set(62, 300, 0b111111);
  await shows(card("meter").locator("summary"), "3 more");
  assert.equal(await visible.count(), 3);
  await card("meter").locator("summary").click();
  meter.set(62, 300, 0b11111);
  await shows(card("meter").locator("summary"), "2 more");
  assert.equal(await visible.count(), 5);
  meter.set(62, 300, 1);
  await card("meter").locator("summary").waitFor({ state: "hidden" });
});

test("it works under a path prefix", async () => {
  const proxied = await rig.visit(browser, await rig.startProxy("/plant/north/", gateway.url));
  await proxied.card("meter").locator(".power-line").first().waitFor({ state: "attached" });
  assert.deepEqual(proxied.complaints, []);
  await proxied.page.close();
});

test("text from a device or a command stays text", async () => {
  await shows(card("meter").locator(".product"), HOSTILE);
  broker.send("storaxe", { "<b>bold</b>": 1 });
  await shows(card("storaxe").locator(".result"), /Rejected.*<b>bold<\/b>/);
  await card("meter").getByRole("button", { name: "Details" }).click();
  await page.locator("#group").selectOption("all");
  await shows(page.locator("#points dd"), HOSTILE);
  await page.getByRole("button", { name: "Close" }).click();

  assert.equal(await page.locator(".card img, .card b, dialog img, dialog b").count(), 0);
  assert.equal(await page.evaluate(() => window.hacked), undefined);
});

test("a lease counts down by the gateway's clock, and its setpoint is drawn", async () => {
  const skewed = await rig.visit(browser, gateway.url);
  await skewed.page.clock.setFixedTime(new Date("2001-01-01"));
  const storaxe = skewed.card("storaxe");
  broker.send("storaxe", { power_w: 20_000, ttl_s: 600 });
  await shows(storaxe.locator(".control"), "Active · setpoint 20.0 kW");
  await shows(storaxe.locator(".power"), "20.0 kW");
  await shows(storaxe.locator(".status"), "Discharging");
  const left = async () => {
    const [, minutes, seconds] = /^(\d+):(\d\d) left$/.exec(await storaxe.locator(".lease").textContent());
    return 60 * minutes + Number(seconds);
  };
  const first = await left();
  assert.ok(first > 400 && first <= 600, `${first} s left of 600`);
  await rig.until("the countdown", async () => (await left()) < first);
  await storaxe.locator(".setpoint-line").waitFor({ state: "attached" });
  await skewed.page.close();
});

test("any of 128 racks can be looked at, and only that one is fetched", async () => {
  await card("storaxe").getByRole("button", { name: "Details" }).click();
  const racks = page.locator("#group option", { hasText: /^rack\/\d+$/ });
  await rig.until("every rack", async () => (await racks.count()) === 128);
  const numbers = (await racks.allTextContents()).map((name) => Number(name.slice("rack/".length)));
  assert.ok(numbers.every((number, index) => number === numbers[0] + index));

  const answer = page.waitForResponse(/group=rack%2F100/);
  await page.locator("#group").selectOption("rack/100");
  const { details } = await (await answer).json();
  assert.ok(JSON.stringify(details).length < 8000);
  await shows(page.locator("#points div"), "SRC2000100");
  await page.getByRole("button", { name: "Close" }).click();
});

test("Prometheus's own parser and linter accept /metrics", async () => {
  const metrics = await (await fetch(`${gateway.url}metrics`)).text();
  for (const part of ["onerror", "bessgate_alarm_active{", "bessgate_lease_remaining_seconds{", "_bucket{"]) {
    assert.ok(metrics.includes(part), part);
  }
  execFileSync(process.env.PROMTOOL ?? "promtool", ["check", "metrics"], { input: metrics });
});

test("an offline device shows its error and no values, and leaves a gap in the chart", async () => {
  const lines = card("meter").locator(".power-line");
  const before = await lines.count();
  meter.plugged = false;
  await shows(card("meter").locator(".status"), "Offline");
  assert.deepEqual(await card("meter").locator(".figure").allTextContents(), ["–", "–"]);
  await shows(card("meter").locator(".error"), meter.entry.tcp);

  await rig.until("an empty slot", async () => {
    const { history } = await (await fetch(`${gateway.url}status.json?history=recent`)).json();
    return history.devices.meter.power_w.slice(-2).every((watts) => watts === null);
  });
  meter.plugged = true;
  await shows(card("meter").locator(".soc"), "62.0 %");
  await rig.until("a further line", async () => (await lines.count()) > before);
});

test("it fits a small phone", async () => {
  const phone = await rig.visit(browser, gateway.url, PHONE);
  await shows(phone.card("meter").locator(".product"), HOSTILE);
  assert.equal(await overflow(phone.page), 0);
  await phone.card("meter").getByRole("button", { name: "Details" }).click();
  await shows(phone.page.locator("#points div"), "soc_pct62");
  assert.ok(await phone.page.locator("#points").evaluate((list) => list.scrollWidth <= list.clientWidth));
  assert.deepEqual(phone.complaints, []);
  await phone.page.close();
});

test("all of that caused no error and no outside request", () => {
  assert.deepEqual(complaints, []);
});

test("it hides the values while the gateway hangs or is gone", async () => {
  const isLost = async () => {
    await shows(page.getByRole("alert"), "Lost contact with the gateway");
    assert.doesNotMatch(await page.locator("body").ariaSnapshot(), /%|kW|Live/);
  };
  gateway.child.kill("SIGSTOP");
  await isLost();
  gateway.child.kill("SIGCONT");
  await shows(page.locator("#contact"), "Live");
  await shows(card("meter").locator(".soc"), "62.0 %");
  gateway.child.kill("SIGKILL");
  await isLost();
});

test("a large site comes in pages, and can be searched", async () => {
  const packs = await rig.simulate("bms-mini:1-30");
  const absent = { ...meter.entry, name: "unwired", tcp: `127.0.0.1:${await rig.freePort()}` };
  const large = await rig.startGateway(broker.port, [...packs, absent]);
  const { page, complaints } = await rig.visit(browser, large.url, PHONE);
  const names = page.locator(".card .name");
  const lists = (...wanted) => rig.until(wanted, async () => String(await names.allTextContents()) === String(wanted));
  await shows(page.locator("#devices"), "30 of 31 online");
  assert.equal(await names.count(), 24);
  assert.equal(await overflow(page), 0);

  await page.getByRole("button", { name: "Next" }).click();
  await shows(page.locator("#page"), "2 of 2");
  assert.equal(await names.count(), 7);
  await page.getByLabel("Only those that need attention").check();
  await lists("unwired");
  await page.getByLabel("Only those that need attention").uncheck();
  await page.getByLabel("Find a device").fill("MINI-17");
  await lists("bms-mini-17");
  assert.deepEqual(complaints, []);
});

test("the names in a message are set as code, without their backticks", async () => {
  const [pack] = await rig.simulate("bms-mini");
  const { page, card } = await rig.visit(browser, (await rig.startGateway(broker.port, [pack], "quiet")).url);
  await shows(page.locator("#broker"), /^Connected$/);
  await rig.until("the rejection", async () => {
    broker.send(pack.name, { action: "release" }, "quiet");
    return (await card(pack.name).locator(".result code").allTextContents()).includes("control.enabled");
  });
  assert.doesNotMatch(await page.locator("body").textContent(), /`/);
});
