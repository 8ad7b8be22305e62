// The coming portfolio beside today's, and a tracker's trades.
"use strict";

let trackerMillions = 100; // kept from one index to the next

class ReviewView {
  constructor(info, load) {
    Object.assign(this, { info, load, head: el("h2"), rest: el("div") });
    this.size = el("input", { type: "number", min: 0.001, max: 1e9, step: "any", required: "", value: trackerMillions });
    this.size.addEventListener("input", () => {
      if (this.size.validity.valid) trackerMillions = this.size.valueAsNumber;
      this.refresh().catch(() => {}); // the page's next refresh reports it
    });
    this.download = el("a", { download: "" }, "Download CSV");
    this.tools = el("div.tools", { hidden: "" },
      el("label", "Tracker size ", this.size, ` million ${info.currency}`), this.download);
    this.node = el("div", el("section", this.head, this.tools), this.rest);
  }

  async refresh() {
    const millions = trackerMillions;
    const path = pathOf(this.info, "/review", { size: Math.round(millions * 1e6) });
    const review = await this.load(path);
    if (millions !== trackerMillions) return;
    const { rows, problem } = review;
    const title = review.date ? `${review.index} ${review.event} on ${review.date}` : "No review is scheduled";
    const note = review.cut_date && `${review.indicative ? "indicative until the cut on" : "cut on"} ${review.cut_date}`;
    patch(this.head, el("span", title), note && el("small", note));
    this.tools.hidden = !rows.length;
    this.download.href = `${path}&format=csv`;
    const count = (change) => String(rows.filter((row) => row.change === change).length);
    const bought = sum(rows.filter((row) => row.trade_value > 0), "trade_value");
    patch(
      this.rest,
      !this.size.validity.valid && el("p.problem", `Give a size above zero. These trades are for ${millions} million.`),
      problem && el("p.problem", problem),
      rows.length && el("dl.figures",
        term("Coming in", count("in")),
        term("Going out", count("out")),
        !problem && term("To buy, and to sell", figure(bought, 0)),
        !problem && term("One-way turnover", percent((bought / review.size) * 100, 2))),
      rows.length && panel("Portfolio and trades", "at the latest all-in prices; sales pay for purchases", null, tradeTable(rows)),
    );
  }
}

function tradeTable(rows) {
  const column = (head, name, show, kind) => ({
    head, kind, cell: (row) => show(row[name]),
    total: rows.every((row) => row[name] != null) && show(sum(rows, name)),
  });
  const amount = (value) => (value ? figure(value, 0) : NONE);
  const weight = (value) => (value ? percent(value, 2) : NONE);
  const trade = (value) => signed(value, 0);
  return table([
    { head: "Code", kind: "text", total: "Total",
      cell: (row) => el("span", { title: row.why }, row.code, "\u2003", row.change !== "stays" && badge(row.change)) },
    column("Nominal now, m", "nominal", amount, "wide"),
    column("Coming, m", "coming_nominal", amount, "wide"),
    column("Weight now", "weight", weight),
    column("Coming", "coming_weight", weight),
    { head: "Price", kind: "wide", cell: (row) => figure(row.price, 5) },
    column("Trade nominal", "trade_nominal", trade),
    column("Trade value", "trade_value", trade, "wide"),
  ], rows);
}
