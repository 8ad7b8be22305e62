// The views of one index. Each has a `node`, `refresh()` to load and draw it, and perhaps a `chart`.
"use strict";

const EVENTS = { noon: "Noon reconstitution", close: "Close" };
const secondsOf = (ts) => Date.parse(ts) / 1000;

function pathOf(info, part = "", query = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value)).toString();
  return `api/indices/${encodeURIComponent(info.code)}${part}${given && "?" + given}`;
}

class DayView {
  /** A past `day` is loaded once: it comes from the journal, and does not move. */
  constructor(info, load, day) {
    Object.assign(this, { info, load, day, chart: new Chart(info, false), head: el("h2"), rest: el("div") });
    this.futures = new FuturesPanel(info, load, { date: day }, () => this.futures.draw(this.detail.futures));
    this.note = el("div", day && empty(`Reading ${day} from the journal…`));
    this.chart.node.hidden = true;
    this.node = el("div", el("section", this.head, this.note, this.chart.node, LIVE && this.tools()), this.futures.node, this.rest);
  }

  tools() {
    const date = (this.date = el("input", { type: "date", value: this.day ?? "" }));
    const time = el("input", { type: "time", step: 1 });
    const answer = el("output");
    date.addEventListener("change", () => {
      // A year that is still being typed is no date yet.
      if (!date.value || date.value > "1900") location.hash = linkTo(this.info.code, date.value);
    });
    const ask = async () => {
      if (!time.value) return;
      answer.textContent = "Reading the journal…";
      const query = { date: this.detail?.intraday.date ?? this.day, at: time.value, format: "json" };
      answer.textContent = await this.load(pathOf(this.info, "/level", query)).then(
        (level) => `${figure(level.total_return, placesOf(this.info))}, published for ${stampIn(level.ts, this.info.zone)}`,
        (error) => error.message);
    };
    const show = el("button", "Show");
    show.addEventListener("click", ask);
    time.addEventListener("keydown", (event) => event.key === "Enter" && ask());
    return el("div.tools", el("label", "Day ", date), el("span", el("label", "Level at ", time), " ", show), answer);
  }

  async refresh() {
    const { info, day } = this;
    const path = (part, date = day) => pathOf(info, part, { date });
    this.settled = Boolean(day);
    this.detail = await this.load(path("")).finally(() => day && patch(this.note));
    const { intraday, constituents, fixings, alerts, problem, futures } = this.detail;
    if (this.date && !day) this.date.defaultValue = intraday.date ?? ""; // which leaves what is being typed alone
    const marks = intraday.events.map(({ ts, kind }) => ({
      at: secondsOf(ts),
      label: `${minuteIn(ts, info.zone)} ${kind === "noon" ? "reconstitution" : kind}`,
    }));
    this.chart.draw(intraday.points, { marks, base: intraday.previous_close });
    this.chart.node.hidden = !intraday.points.length;
    const base = intraday.previous_close && `previous close ${figure(intraday.previous_close, placesOf(info))}`;
    const notes = intraday.points.length ? [intraday.date, `${cityOf(info.zone)} time`, base] : [day, "no ticks"];
    const levels = intraday.date && path("/levels", intraday.date);
    patch(this.head, heading("Intraday total return", notes.filter(Boolean).join(" · "), levels));
    patch(this.note, intraday.problem && el("p.problem", intraday.problem));
    const when = day ? `as ${day} ended; ` : "";
    patch(
      this.rest,
      el("div.holdings",
        panel("Constituents", `${when}contributions are index points since the previous close`, !problem && path("/constituents"),
          constituents.length ? constituentTable(info, constituents) : empty(problem ?? "It holds nothing now."))),
      el("div.pair",
        panel("Recent fixings", "“official”: on official marks", path("/fixings"),
          fixings.length ? fixingTable(info, fixings) : empty("None yet.")),
        panel("Recent alerts", "", path("/alerts"), alerts.length ? alertTable(info, alerts) : empty("None."))),
    );
    await this.futures.draw(futures);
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
    column("Price", "price", fixed(futures ? 2 : 5), futures ? {} : wide),
    column("Yield", "yield", fixed(3)),
    column("Source", "basis", (basis) => (basis ? badge(basis) : NONE), { kind: "text" }),
    column("Age", "age_seconds", age),
    column("Duration", "modified_duration", fixed(2), wide),
    column("Per bp, 1m", "rand_per_bp", fixed(0), wide),
    column("Value", "bond_value", fixed(places), { kind: "roomy", total: true }),
    column(futures ? "Interest" : "Ex-coupon", "ex_coupon_value", fixed(places), { kind: "roomy", total: true }),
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
  { head: "Status", kind: "text", cell: (fixing) => [
    badge(fixing.status),
    fixing.estimated > 0 && el("p.remark", estimatedShare(fixing)),
    fixing.held?.length > 0 && el("p.remark", `held: ${fixing.held.join(", ")}`),
  ] },
], fixings.toReversed());

const alertTable = (info, alerts) => table([
  alerts.some((alert) => alert.ts) && { head: "Time", kind: "text", cell: (alert) => stampIn(alert.ts, info.zone) },
  { head: "Alert", kind: "prose", cell: (alert) => [el("b", alert.reason), " ", alert.message] },
].filter(Boolean), alerts.toReversed());

class HistoryView {
  constructor(info, load) {
    Object.assign(this, { info, load, chart: new Chart(info, true), rest: el("div") });
    this.node = el("div", panel("Closing total return", "", null, this.chart.node), this.rest);
  }

  async refresh() {
    const { closes, provisional } = await this.load(pathOf(this.info, "/closes"));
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
      el("div.narrow", panel("Latest closes", "", pathOf(this.info, "/closes"), table([
        { head: "Date", kind: "text", cell: (row) => (LIVE ? el("a", { href: linkTo(this.info.code, row.date) }, row.date) : row.date) },
        { head: "Level", cell: (row) => figure(row.level, places) },
        { head: "Change", cell: (row) => signed(row.before && row.level - row.before, places) },
        { head: "%", cell: (row) => growth(row.level, row.before) },
        { head: "Status", kind: "text", cell: (row) => badge(provisional.includes(row.date) ? "provisional" : "official") },
      ], rows.reverse()))),
    );
  }
}
