"""From received grids to symbols: pilots, channel estimators and equalizers."""
