"""What the report and the dashboard share: the sections, the data behind them, and their HTML."""
