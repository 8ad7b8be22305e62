// An index's futures, and its risk on a few bonds.
"use strict";

class FuturesPanel {
  /** `query` names the day, if it is a past one. `changed` is called when the traded price is edited. */
  constructor(info, load, query, changed) {
    Object.assign(this, { info, load, query, head: el("h2"), rest: el("div") });
    this.price = el("input", { type: "number", step: "any", min: 0 });
    this.price.addEventListener("change", changed);
    this.figures = el("span.tools");
    const tools = el("div.tools", LIVE && el("label", "Traded price of the nearest ", this.price), this.figures);
    this.node = el("section", { hidden: "" }, this.head, this.rest, tools);
  }

  async draw(futures) {
    this.node.hidden = !futures;
    if (!futures) return;
    let { expiries, problem } = futures;
    const path = pathOf(this.info, "/futures", { ...this.query, price: this.price.value });
    if (this.price.value && !problem) {
      try {
        ({ expiries } = await this.load(path));
      } catch (error) {
        problem = error.message;
      }
    }
    const traded = expiries.find((row) => row.price != null);
    const expired = expiries.find((row) => row.close_out != null);
    const places = placesOf(this.info);
    const dated = expiries[0]?.rate_date ? `, at the funding rates of ${expiries[0].rate_date}` : "";
    patch(this.head, heading("Futures", `the level carried to noon on each expiry${dated}`, expiries.length > 0 && path));
    patch(
      this.rest,
      expiries.length && table([
        { head: "Expiry", kind: "text", cell: (row) => row.expiry },
        { head: "Days", cell: (row) => (row === expired ? "expired" : String(row.days)) },
        { head: "Funding", kind: "wide", cell: (row) => (row === expired ? NONE : percent(row.rate, 3)) },
        { head: "Fair value", cell: (row) => el("b", figure(row.fair_value, places)) },
        { head: "Roll", cell: (row) => figure(row.roll, places) },
        { head: "Per bp", cell: (row) => figure(row.rand_per_bp, 2) },
      ], expiries),
      problem && el("p.problem", problem),
    );
    const named = (name, ...value) => el("span", `${name} `, el("output", value));
    patch(
      this.figures,
      traded && named("Basis", signed(traded.basis, places)),
      traded && named("Implied rate", percent(traded.implied_rate, 3)),
      expired && named("Close-out at noon", figure(expired.close_out, places), " ", badge(expired.close_out_status)),
    );
  }
}

let positionMillions = 100; // kept from one index to the next
const hedgeBonds = new Map(); // as typed, by composite

class HedgeView {
  constructor(info, load) {
    Object.assign(this, { info, load, head: el("h2"), rest: el("div.narrow") });
    this.size = el("input", { type: "number", step: "any", required: "", value: positionMillions });
    this.bonds = el("input.codes", { value: hedgeBonds.get(info.composite) ?? "", autocapitalize: "characters" });
    for (const input of [this.size, this.bonds]) input.addEventListener("change", () => this.refresh().catch(() => {}));
    const { currency } = page.indices.get(info.composite); // the bonds', also for a version in dollars
    this.node = el("section", this.head, el("div.tools",
      el("label", "Position ", this.size, ` million ${currency}`), el("label", "Hedge with ", this.bonds)), this.rest);
  }

  path() {
    const codes = this.bonds.value.split(/[,;]/).map((code) => code.trim()).filter(Boolean);
    return pathOf(this.info, "/hedge", { size: String(Math.round(this.size.valueAsNumber * 1e6)), with: codes.join(",") });
  }

  async refresh() {
    const path = this.path();
    const { rows, problem } = await this.load(path).catch((error) => ({ problem: error.message }));
    if (path !== this.path()) return;
    patch(this.head, heading("Hedge", "the bonds that carry the position's risk; to hedge it, trade the opposite", rows && path));
    if (!rows) return patch(this.rest, el("p.problem", problem));
    positionMillions = this.size.valueAsNumber;
    hedgeBonds.set(this.info.composite, this.bonds.value);
    if (!this.bonds.value) this.bonds.placeholder = rows.map((row) => row.code).join(", ");
    const column = (head, name, show) => ({ head, cell: (row) => show(row[name]), total: show(sum(rows, name)) });
    patch(this.rest, table([
      { head: "Code", kind: "text", cell: (row) => row.code, total: "Total" },
      column("Nominal, m", "nominal", (value) => figure(value, 3)),
      column("Per bp", "rand_per_bp", (value) => figure(value, 0)),
      column("Share of risk", "share", (value) => percent(value, 1)),
    ], rows));
  }
}
