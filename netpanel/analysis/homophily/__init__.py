"""Are linked units alike, or joined by a known graph?"""
