"""A reader of the JSE's daily files can rebuild each level from them alone."""

import csv

import pytest
from msgspec.structs import replace
from pytest import approx

from streamcalc.cli.main import main
from streamcalc.files.market.folder import write_market
from streamcalc.market import Action
from tests.markets import D
from tests.markets.jse import COMPOSITES, RECONSTITUTION, simulated
from tests.runs import Run


def files(market, folder, day):
    write_market(market, folder / "market")
    main(["files", str(folder / "market"), "--date", str(day), "--out", str(folder / "out")])
    (index,) = market.indices
    return {
        path.name.removeprefix(f"{index}-").removesuffix(f"-{day}.csv"): list(
            csv.DictReader(path.read_text("utf-8-sig").splitlines())
        )
        for path in (folder / "out").glob("*.csv")
    }


def total(rows, *columns):
    products = [1.0] * len(rows)
    for column in columns:
        products = [product * float(row[column] or 0) for product, row in zip(products, rows, strict=True)]
    return sum(products)


def check_rebuilt(written, run, day, kind):
    prefix, rebuilt = "noon-" if kind == "noon" else "", 0
    for levels in written[prefix + "levels"]:
        (fixing,) = [
            one for one in run.engine.fixings(levels["index"]) if (one.date, one.kind) == (D(day), kind)
        ]
        assert float(levels["total_return"]) == approx(fixing.total_return, abs=1e-9)
        for name, side in (("constituents", ""), ("rebased", "rebased_")):
            rows = [row for row in written[prefix + name] if row["index"] == levels["index"]]
            if not rows:
                assert not levels[side + "k_factor"]
                continue
            bonds = total(rows, "nominal", "all_in_price", "discount_factor") / 100
            level = float(levels[side + "k_factor"]) * bonds + total(rows, "ex_coupon", "ex_coupon_discount")
            assert level == approx(fixing.total_return, abs=1e-6)
            assert total(rows, "weight") == approx(100)
            for measure in ("clean", "all_in"):
                average = total(rows, "nominal", f"same_day_{measure}_price") / total(rows, "nominal")
                level = float(levels[f"{side}{measure}_k_factor"]) * average
                assert level == approx(getattr(fixing, f"{measure}_price"), abs=1e-6)
            rebuilt += 1
    assert rebuilt >= 6


@pytest.mark.parametrize("kind", COMPOSITES)
@pytest.mark.parametrize("day", ["2025-04-22", "2025-05-08", "2025-05-10", "2025-05-14"])
def test_at_the_launch_a_reconstitution_a_weekend_and_among_coupons(kind, day, tmp_path):
    market = simulated(3, kind, last=D("2025-05-14"))
    written, run = files(market, tmp_path, day), Run(market, day)
    check_rebuilt(written, run, day, "close")
    assert ("noon-levels" in written) == (D(day) == RECONSTITUTION and kind != "floating")
    if "noon-levels" in written:
        check_rebuilt(written, run, day, "noon")
        codes = [{row["code"] for row in written[name]} for name in ("noon-constituents", "noon-rebased")]
        assert codes[0] != codes[1]
    if day == "2025-05-08":
        assert total(written["constituents"], "ex_coupon") > 0


@pytest.mark.parametrize("day", ["2025-04-29", "2025-04-30"])
def test_on_the_day_of_a_default_and_a_call_and_the_day_after(day, tmp_path):
    market = simulated(3, last=D("2025-04-30"))
    first, second = (member.code for member in market.members[:2])
    actions = Action(D("2025-04-29"), first, "default"), Action(D("2025-04-29"), second, "call", 101.0)
    market = replace(market, actions=actions)
    check_rebuilt(files(market, tmp_path, day), Run(market, day), day, "close")
