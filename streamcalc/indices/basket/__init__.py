"""What iBoxx and Alpha share: a market-value basket of bonds on clean prices, reviewed monthly."""
