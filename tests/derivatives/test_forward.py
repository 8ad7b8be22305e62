import json
from datetime import date

import pytest
from msgspec.structs import replace
from pytest import approx

from streamcalc.cli.main import main
from streamcalc.derivatives.forward import forward
from streamcalc.errors import InputError
from streamcalc.market import Action, Market
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.price import price_from_yield

R186 = Bond("R186", 10.5, date(2026, 12, 21))  # its books close on 11 June and 11 December


def priced_forward(settle, delivery, repo=6.5, bond=R186, **tables):
    return forward(Market({}, bonds={"R186": bond}, **tables), "R186", settle, 7.15, delivery, repo)


def june(day):
    return date(2006, 6, day)


@pytest.mark.parametrize(("settle", "delivery", "published"), [(8, 29, 135.91926582), (1, 8, 140.63595504)])
def test_the_command_gives_quantsas_published_prices(tmp_path, capsys, settle, delivery, published):
    (tmp_path / "market.toml").write_text("")
    (tmp_path / "bonds.csv").write_text("code,coupon,maturity\nR186,10.5,2026-12-21\n")
    dates = f"--settle {june(settle)} --delivery {june(delivery)}"
    assert (
        main(["forward", str(tmp_path), *f"r186 {dates} --yield 7.15 --repo 6.5% --format jsonl".split()])
        == 0
    )
    row = json.loads(capsys.readouterr().out)
    assert row["forward_all_in"] == approx(published, abs=5e-9)
    repriced = price_from_yield(R186, june(delivery), row["forward_yield"])
    assert repriced.all_in == approx(published, abs=1e-5)


@pytest.mark.parametrize(
    ("settle", "delivery", "coupons"),
    [
        (june(8), june(10), 0),
        (june(8), june(11), 5.25 / (1 + 0.065 * 10 / 365)),  # ex at delivery, and paid later
        (june(8), june(21), 5.25),
        (june(11), june(29), 0),  # ex already
        (june(8), date(2006, 12, 15), 5.25 * (1 + 0.065 * 177 / 365) + 5.25 / (1 + 0.065 * 6 / 365)),
    ],
)
def test_a_coupon_comes_off_when_its_books_close_in_between(settle, delivery, coupons):
    priced = priced_forward(settle, delivery)
    assert priced.forward_all_in == approx(
        priced.all_in * (1 + 0.065 * (delivery - settle).days / 365) - coupons
    )
    assert priced.forward_yield == approx(7.15, abs=0.05)  # which a coupon counted wrongly would move by 0.4


def test_a_linkers_price_and_coupon_are_each_indexed_to_their_own_date():
    linker, cpi = replace(R186, type="inflation", base_cpi=80.0), {"2006-02": 100.0, "2006-03": 103.0}
    priced = priced_forward(june(8), june(29), bond=linker, cpi=cpi)
    at_settlement, at_payment, at_delivery = 100.7 / 80, 102.0 / 80, 102.8 / 80  # a tenth of a point a day
    coupon = 5.25 * at_payment * (1 + 0.065 * 8 / 365)
    expected = 140.65075 * at_settlement * (1 + 0.065 * 21 / 365) - coupon
    assert priced.forward_all_in == approx(expected, abs=2e-5)
    real_price = price_from_yield(R186, june(29), priced.forward_yield).all_in
    assert real_price * at_delivery == approx(expected, abs=4e-5)


@pytest.mark.parametrize(
    ("bond", "delivery", "repo", "cause"),
    [
        (R186, june(1), 6.5, "before settlement"),
        (R186, R186.maturity, 6.5, "matures"),
        (R186, june(29), float("nan"), "repo rate"),
        (replace(R186, type="floating"), june(29), 6.5, "is a floater"),
        (replace(R186, type="inflation", base_cpi=80.0), june(29), 6.5, "no CPI for 2006-02"),
        (R186, date(2026, 6, 29), 0.0, "is worth -74.60 after its coupons"),
    ],
)
def test_what_has_no_forward_price_is_refused(bond, delivery, repo, cause):
    with pytest.raises(InputError, match=cause):
        priced_forward(june(8), delivery, repo, bond)


def test_a_bond_that_defaults_before_delivery_has_no_forward_price():
    with pytest.raises(InputError, match="does not pay by its terms"):
        priced_forward(june(8), june(29), actions=(Action(june(15), "R186", "default"),))
