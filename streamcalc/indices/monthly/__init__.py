"""What iBoxx and Alpha share: a market-value portfolio of bonds on clean prices, reviewed monthly."""
