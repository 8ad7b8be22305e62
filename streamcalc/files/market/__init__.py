"""A market folder: market.toml, what each table means, and the rules that span its rows."""
