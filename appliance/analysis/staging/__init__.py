"""Sleep stages, the events behind them, and the night's figures."""
