"""Small device interfaces, with NI, serial and simulated devices behind them. No control law lives here."""
