"""What a fit does about common shocks, weak instruments and persistent errors."""
