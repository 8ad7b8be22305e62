// The views of one index. Each has a `node`, `refresh()` to load and draw it, and perhaps a `chart`.
"use strict";

const EVENTS = { noon: "Noon reconstitution", close: "Close" };
const pathOf = (info, part = "") => `api/indices/${encodeURIComponent(info.code)}${part}`;
const secondsOf = (ts) => Date.parse(ts) / 1000;

class DayView {
  constructor(info, load) {
    Object.assign(this, { info, load, chart: new Chart(info, false), head: el("h2"), rest: el("div") });
    this.node = el("div", el("section", this.head, this.chart.node), this.rest);
  }

  async refresh() {
    const { info } = this;
    const { intraday, constituents, fixings, alerts, problem } = await this.load(pathOf(info));
    const marks = intraday.events.map(({ ts, kind }) => ({
      at: secondsOf(ts),
      label: `${minuteIn(ts, info.zone)} ${kind === "noon" ? "reconstitution" : kind}`,
    }));
    this.chart.draw(intraday.points, { marks, base: intraday.previous_close });
    this.chart.node.hidden = !intraday.points.length;
    const base = intraday.previous_close && `previous close ${figure(intraday.previous_close, placesOf(info))}`;
    const notes = intraday.points.length ? [intraday.date, `${cityOf(info.zone)} time`, base] : ["no ticks"];
    patch(this.head, el("span", "Intraday total return"), el("small", notes.filter(Boolean).join(" · ")));
    patch(
      this.rest,
      el("div.holdings", panel("Constituents", "contributions are index points since the previous close",
        constituents.length ? constituentTable(info, constituents) : empty(problem ?? "It holds nothing now."))),
      el("div.pair",
        panel("Recent fixings", "“official”: on official marks", fixings.length ? fixingTable(info, fixings) : empty("None yet.")),
        panel("Recent alerts", "", alerts.length ? alertTable(info, alerts) : empty("None."))),
    );
  }
}

function constituentTable(info, rows) {
  const places = placesOf(info);
  const column = (head, name, show, { kind, total } = {}) =>
    rows.some((row) => row[name] != null) &&
    { head, kind, cell: (row) => show(row[name]), total: total && show(sum(rows, name)) };
  const fixed = (digits) => (value) => figure(value, digits);
  const points = (value) => signed(value, places + 1);
  const wide = { kind: "wide" };
  const futures = "excess_return" in info.decimals;
  const split = !futures && rows.some((row) => row.ex_coupon_contribution);
  return table([
    { head: "Code", kind: "text", cell: (row) => row.code, total: "Total" },
    !futures && column("Nominal, m", "nominal", fixed(0), { ...wide, total: true }),
    column("Weight", "weight", (weight) => percent(weight, 2), { total: true }),
    column("Price", "price", fixed(futures ? 2 : 5)),
    column("Yield", "yield", fixed(3)),
    column("Duration", "modified_duration", fixed(2), wide),
    column("Per bp, 1m", "rand_per_bp", fixed(0), wide),
    column("Value", "bond_value", fixed(places), { ...wide, total: true }),
    column(futures ? "Interest" : "Ex-coupon", "ex_coupon_value", fixed(places), { ...wide, total: true }),
    split && column("From bond", "bond_contribution", points, { kind: "extra", total: true }),
    split && column("From coupon", "ex_coupon_contribution", points, { kind: "extra", total: true }),
    column("Contribution", "contribution", points, { total: true }),
  ].filter(Boolean), rows);
}

const fixingTable = (info, fixings) => table([
  { head: "Date", kind: "text", cell: (fixing) => fixing.date },
  { head: "Fixing", kind: "text", cell: (fixing) => fixing.kind },
  { head: "Level", cell: (fixing) => figure(fixing.total_return, placesOf(info)) },
  { head: "Rev.", cell: (fixing) => String(fixing.revision) },
  { head: "Status", kind: "text", cell: (fixing) => badge(fixing.status) },
], fixings.toReversed());

const alertTable = (info, alerts) => table([
  { head: "Time", kind: "text", cell: (alert) => stampIn(alert.ts, info.zone) },
  { head: "Alert", kind: "prose", cell: (alert) => [el("b", alert.reason), " ", alert.message] },
], alerts.toReversed());

class HistoryView {
  constructor(info, load) {
    Object.assign(this, { info, load, chart: new Chart(info, true), rest: el("div") });
    this.node = el("div", panel("Closing total return", "", this.chart.node), this.rest);
  }

  async refresh() {
    const { closes } = await this.load(pathOf(this.info, "/closes"));
    this.chart.draw(closes.map(([date, level]) => [secondsOf(date), level]));
    this.chart.node.hidden = !closes.length;
    if (!closes.length) return patch(this.rest, empty("No close yet."));
    const places = placesOf(this.info);
    const rows = closes.map(([date, level], n) => ({ date, level, before: closes[n - 1]?.[1] })).slice(-60);
    const growth = (level, before) => signed(before ? (level / before - 1) * 100 : null, 3, "%");
    const levels = closes.map((close) => close[1]);
    patch(
      this.rest,
      el("dl.figures",
        term(`Since ${closes[0][0]}`, growth(levels.at(-1), levels[0])),
        term("High", figure(Math.max(...levels), places)),
        term("Low", figure(Math.min(...levels), places))),
      el("div.narrow", panel("Latest closes", "", table([
        { head: "Date", kind: "text", cell: (row) => row.date },
        { head: "Level", cell: (row) => figure(row.level, places) },
        { head: "Change", cell: (row) => signed(row.before && row.level - row.before, places) },
        { head: "%", cell: (row) => growth(row.level, row.before) },
      ], rows.reverse()))),
    );
  }
}
