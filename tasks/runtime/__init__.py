"""What a flow runs in: the writer's turn, a Prefect server, Dask workers, and the processes behind them."""
