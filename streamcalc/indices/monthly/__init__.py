"""What iBoxx and Alpha share: bonds at clean prices, weighted by market value and reviewed monthly.

`selection` makes the lists and `valuation` the levels. A calculator is built up from `quoting` and `trading`.
"""
