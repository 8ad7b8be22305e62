// Feeds the page from the event stream, and says plainly when its figures are not live.
"use strict";

const SILENCE_MS = 6000; // the service sends at least every two seconds
const QUIET_MS = 60000;
const RETRY_MS = 2000;

let stream, service, heard, moved, opened, lost = false;

async function load(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(/[?&](date|at)=/.test(path) ? 600000 : 15000) });
  if (!response.ok) throw new Error((await response.json().catch(() => ({}))).error ?? response.statusText);
  return response.json();
}

/** The service's time. Only a wall clock runs on between messages, and the browser's own is never used. */
function now() {
  if (!service?.now) return null;
  return Date.parse(service.now) + (service.clock === "wall" && !lost ? performance.now() - heard : 0);
}

const page = new Page({
  load,
  now,
  views: new Map([
    ["", ["Today", DayView]], ["history", ["History", HistoryView]], ["review", ["Review", ReviewView]],
    ["hedge", ["Hedge", HedgeView]],
  ]),
});

function connect() {
  stream?.close();
  stream = new EventSource("api/stream");
  opened = performance.now();
  const listen = (name, apply) =>
    stream.addEventListener(name, (event) => {
      const message = JSON.parse(event.data);
      [service, heard, lost] = [message.service, performance.now(), false];
      if (message.latest.length) moved = heard;
      apply(message);
      showState();
    });
  listen("snapshot", (message) => page.list(message));
  listen("update", (message) => page.update(message));
  stream.addEventListener("error", () => {
    stream.close(); // a browser gives up after some errors, so `watch` does all the retrying
    lost = true;
    showState();
  });
}

/** The service's problems, and those of any level that it has not already given. */
function problems() {
  const found = [...service.problems];
  for (const { index, level, waiting } of page.latest.values()) {
    const problem = waiting ?? level?.problem;
    if (!problem || found.some((known) => known.includes(problem))) continue;
    const { composite } = page.indices.get(index);
    found.push(problem.includes(composite) ? problem : `${composite}: ${problem}`);
  }
  return found;
}

/** A word for the header, and the lines of the banner. */
function state() {
  if (lost) {
    const since = service ? `The figures are ${span(performance.now() - heard)} old. ` : "";
    return ["disconnected", `Disconnected from the service. ${since}Trying again.`];
  }
  if (!service) return ["connecting"];
  const found = problems();
  if (service.ready) return [found.length ? "degraded" : "live", ...found];
  if (!service.leader && !service.problems.length) {
    return ["standby", "This instance is a standby. It shows what the leader has journalled.", ...found];
  }
  return ["stale", `The figures may be stale: ${found[0] ?? "the service is not ready"}.`, ...found.slice(1)];
}

function silence() {
  const stale = [...page.latest.values()].filter((row) => row.stale && page.indices.get(row.index).composite === row.index);
  if (stale.length) return `No recent ticks for ${stale.map((row) => row.index).join(", ")}`;
  const still = performance.now() - moved;
  return still > QUIET_MS ? `No change for ${span(still)}` : "";
}

function showState() {
  const [word, ...lines] = state();
  document.body.dataset.state = word;
  Object.assign(byId("connection"), { className: `badge ${word}`, textContent: word });
  byId("banner").hidden = !lines.length;
  patch(byId("banner"), lines.map((line) => el("p", line)));
  const notes = service?.notes ?? [];
  byId("notes").hidden = !notes.length;
  patch(byId("notes"), el("summary", `Notes from the service (${notes.length})`), notes.map((note) => el("p", note)));
  patch(byId("quiet"), !lost && el("span", silence()));
  const zone = page.info?.zone ?? service?.zone;
  const clock = service?.clock === "feed" ? "Feed time " : "";
  patch(byId("clock"), now() != null && [
    el("span.wide", `${clock}${dateIn(now(), zone)} `), el("b", timeIn(now(), zone)), el("span.wide", ` ${cityOf(zone)}`),
  ]);
}

function watch() {
  if (document.hidden) return;
  const at = performance.now();
  const silent = at - Math.max(heard ?? 0, opened) > SILENCE_MS;
  lost ||= silent;
  if (silent || (stream.readyState === EventSource.CLOSED && at - opened > RETRY_MS)) connect();
  showState();
  page.headline();
}

// A browser allows few connections to one host, so a tab out of sight gives its stream up.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden) return connect();
  stream.close();
  lost = true;
  document.title = "streamcalc";
  showState();
});
connect();
setInterval(watch, 250);
setInterval(() => lost || !byId("detail").offsetParent || page.refresh(), 1000);
