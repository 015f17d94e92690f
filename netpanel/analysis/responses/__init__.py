"""How does a shock travel over time?"""
