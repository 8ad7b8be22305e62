// The page: the list of indices, the chosen index and its views. `live.js` or `report.js` gives it its data.
"use strict";

const MEASURES = [
  ["bond_portion", "Bond portion"], ["ex_coupon_portion", "Ex-coupon portion"], ["clean_price", "Clean price"],
  ["all_in_price", "All-in price"], ["excess_return", "Excess return"], ["average_yield", "Yield"],
  ["coupon_yield", "Coupon yield"], ["modified_duration", "Duration"], ["convexity", "Convexity"],
];

class Page {
  /** `views` maps a name in the address to [label, class]; `now()` is null where no time passes. */
  constructor({ load, views, now }) {
    Object.assign(this, { load, views, now, indexList: new IndexList(), indices: new Map(), latest: new Map() });
    this.problem = el("p.problem", { hidden: "" });
    addEventListener("hashchange", () => this.route());
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target.matches("input")) return;
      event.preventDefault();
      byId("filter").focus();
    });
  }

  list({ indices, latest }) {
    this.indices = new Map(indices.map((info) => [info.code, info]));
    this.latest.clear();
    this.indexList.list(indices);
    this.update({ latest });
    this.route();
  }

  update({ latest }) {
    for (const row of latest) {
      this.latest.set(row.index, row);
      this.indexList.update(row);
    }
    this.headline();
  }

  route() {
    const [, written = "", name = ""] = location.hash.split("/");
    const asked = new URLSearchParams(`code=${written.replaceAll("+", "%2B")}`).get("code"); // never throws
    const code = asked || this.indices.keys().next().value;
    const info = this.indices.get(code);
    if (LIVE && asked && !info) this.spell(asked, name);
    const chosen = this.views.has(name) ? name : "";
    const day = LIVE && /^\d{4}-\d\d-\d\d$/.test(name) ? name : undefined;
    document.body.classList.toggle("chosen", Boolean(asked));
    byId("detail").hidden = false;
    this.indexList.select(code);
    const address = info && linkTo(code, day ?? chosen);
    if (address && address === this.address) return;
    if (code !== this.info?.code) byId("detail").scrollTop = 0;
    this.view?.chart?.destroy();
    const [, View] = this.views.get(chosen);
    Object.assign(this, { info, address, view: info && new View(info, this.load, day) });
    this.problem.hidden = true;
    byId("view").replaceChildren(this.problem, this.view?.node ?? empty(`There is no index ${code}.`));
    const tabs = [...this.views].map(([view, [label]]) => el("a", { href: linkTo(code, view) }, label));
    if (day) tabs.push(el("a", { href: address }, day));
    const links = (nodes) => [...nodes].map((tab) => tab.hash).join();
    if (links(byId("tabs").children) !== links(tabs) || !info) byId("tabs").replaceChildren(...(info ? tabs : []));
    for (const tab of byId("tabs").children) tab.setAttribute("aria-current", tab.hash === address);
    this.headline();
    this.refresh();
  }

  /** The service knows an index in any letter case, and by its common name. */
  async spell(asked, view) {
    const { hash } = location;
    const { index } = await this.load(pathOf({ code: asked }, "/fixings")).catch(() => ({}));
    if (this.indices.has(index) && hash === location.hash) location.replace(linkTo(index, view));
  }

  /** One request at a time for a view, so that a slow line never builds a queue. */
  async refresh() {
    const { view } = this;
    if (!view || view.loading || view.settled) return;
    view.loading = true;
    const failure = await view.refresh().then(() => null, (error) => error);
    view.loading = false;
    if (view !== this.view) return;
    this.problem.hidden = !failure;
    this.problem.textContent = failure ? `This view is not up to date: ${failure.message}` : "";
  }

  headline() {
    const { info } = this;
    const latest = this.latest.get(info?.code);
    if (!latest) return ["headline", "measures"].forEach((id) => patch(byId(id)));
    const level = latest.level ?? {};
    const places = placesOf(info);
    document.title = `${info.code} ${figure(level.total_return, places)} · streamcalc`;
    patch(
      byId("headline"),
      el("div.identity",
        el("h1", info.code, el("small", `${info.name} · ${info.currency}`)),
        el("p.quote", el("strong", figure(level.total_return, places)),
          latest.change != null && [signed(latest.change, places), signed(latest.change_percent, 3, "%")]),
        el("p.note", badge(statusOf(latest)), level.ts && el("span.stamp", ` at ${stampIn(level.ts, info.zone)} ${cityOf(info.zone)}`),
          level.estimated > 0 && [" ", el("span.share", estimatedShare(level))]),
        (level.problem ?? latest.waiting) && el("p.problem", level.problem ?? latest.waiting)),
      this.countdown(latest.next),
    );
    patch(
      byId("measures"),
      MEASURES.filter(([name]) => level[name] != null).map(([name, label]) =>
        term(label, (name.endsWith("yield") ? percent : figure)(level[name], placesOf(info, name)))),
      level.fresh != null && term("Fresh quotes", percent(level.fresh * 100, 0)),
    );
  }

  countdown(next) {
    const now = this.now();
    if (!next || now == null) return null;
    const { zone } = this.info;
    const left = Date.parse(next.ts) - now;
    const day = dateIn(next.ts, zone) === dateIn(now, zone) ? "" : `${dateIn(next.ts, zone)} `;
    return el("div.countdown",
      el("p.note", `${EVENTS[next.kind]}, ${day}${minuteIn(next.ts, zone)}`),
      el("strong", { role: "timer" }, left > 0 ? span(left) : "due"));
  }
}
