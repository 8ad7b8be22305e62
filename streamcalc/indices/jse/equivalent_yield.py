"""The one yield at which every holding together gives the index's level (JSE 7.7)."""

from streamcalc.indices.jse.valuation import IndexSums


def equivalent_yield(index_sums: IndexSums, guess: float, convexity: float, duration: float) -> float:
    """Newton's method with Bailey's correction, from the average yield, on unrounded prices."""
    k = index_sums.factors.total_return / 100.0
    level = 0.0
    for position in index_sums.positions:
        level += k * position.nominal * position.priced().exact_value
    for coupon in index_sums.coupons:
        level += coupon.amount * coupon.position.priced().coupon_discount(coupon.time)
    yield_ = guess
    for _ in range(50):
        excess, slope = -level, 0.0
        for position in index_sums.positions:
            value, value_slope = position.bond.at_yield(yield_)
            excess += k * position.nominal * value
            slope += k * position.nominal * value_slope
        for coupon in index_sums.coupons:
            excess += coupon.amount * coupon.position.bond.coupon_at_yield(coupon.time, yield_)
        step = excess / slope
        step /= max(1.0 - step * convexity / (2.0 * duration), 0.5)
        yield_ = max(yield_ + 100.0 * step, -50.0)
        # The slope leaves out the coupons, so each round gains some four digits rather than tripling them.
        if abs(step) < 1e-5:
            break
    return yield_
