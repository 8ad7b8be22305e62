// The list of all indices, by family.
"use strict";

const linkTo = (code, view = "") => `#/${encodeURIComponent(code)}${view && "/" + view}`;

function statusOf({ level, waiting, stale }) {
  if (waiting || !level) return "waiting";
  return level.problem ? "suspect" : stale && level.status !== "held" ? "stale" : level.status;
}

class IndexList {
  constructor() {
    this.rows = new Map();
    byId("filter").addEventListener("input", () => this.filter());
    byId("subindices").addEventListener("change", () => this.filter());
    byId("index-list").addEventListener("keydown", (event) => this.step(event));
  }

  list(indices) {
    this.rows.clear();
    const families = new Map();
    for (const info of indices) {
      if (!families.has(info.family)) {
        families.set(info.family, el("tbody", el("tr.family", el("th", { colspan: 3 }, info.family))));
      }
      const link = el("a", { href: linkTo(info.code), title: info.name }, info.code);
      const row = el(`tr.${info.code === info.composite ? "composite" : "sub"}`, el("th.text", link));
      const cells = ["", "wide", "", "", "wide", "text"].map((kind) => row.appendChild(el(`td.${kind}`)));
      row.addEventListener("click", () => (location.hash = link.hash));
      families.get(info.family).append(row);
      this.rows.set(info.code, { info, row, link, cells });
    }
    const heads = [["Index", "text"], ["Level", ""], ["Change", "wide"], ["%", ""], ["Yield", ""],
                   ["Duration", "wide"], ["Status", "text"]];
    const head = el("thead", el("tr", heads.map(([text, kind]) => el(`th.${kind}`, text))));
    const none = el("p.empty", { id: "no-match", hidden: "" }, "No index matches.");
    byId("indices").replaceChildren(el("table", head, [...families.values()]), none);
    this.filter();
  }

  update(latest) {
    const { info, cells } = this.rows.get(latest.index);
    const level = latest.level ?? {};
    [
      figure(level.total_return, placesOf(info)),
      signed(latest.change, placesOf(info)),
      signed(latest.change_percent, 2),
      figure(level.average_yield, 3),
      figure(level.modified_duration, 2),
      badge(statusOf(latest)),
    ].forEach((content, position) => patch(cells[position], el("span", content)));
  }

  select(code) {
    for (const [other, { row, link }] of this.rows) {
      row.classList.toggle("selected", other === code);
      link.setAttribute("aria-current", other === code);
      link.tabIndex = other === code ? 0 : -1; // one tab stop; the arrow keys do the rest
    }
    this.filter();
    this.rows.get(code)?.row.scrollIntoView({ block: "nearest" });
  }

  filter() {
    const wanted = byId("filter").value.trim().toLowerCase();
    for (const { info, row } of this.rows.values()) {
      const found = `${info.code} ${info.name} ${info.family}`.toLowerCase().includes(wanted);
      row.hidden = !found || !(byId("subindices").checked || info.code === info.composite);
    }
    for (const family of byId("indices").querySelectorAll("tbody")) {
      family.hidden = !family.querySelector("tr:not(.family, [hidden])");
    }
    const links = this.links();
    if (links.length && !links.some((link) => link.tabIndex === 0)) links[0].tabIndex = 0;
    byId("no-match").hidden = links.length > 0;
  }

  links() {
    return [...this.rows.values()].filter(({ row }) => !row.hidden).map(({ link }) => link);
  }

  step(event) {
    const links = this.links();
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (by) {
      event.preventDefault();
      links[links.indexOf(document.activeElement) + by]?.focus();
    } else if (event.key === "Enter" && event.target === byId("filter")) links[0]?.click();
  }
}
