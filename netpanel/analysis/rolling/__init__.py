"""How does the fit change from window to window?"""
