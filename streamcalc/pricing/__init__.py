"""Bond terms and coupon dates, calendars, CPI ratios, reference rates, and prices. It knows no index."""
