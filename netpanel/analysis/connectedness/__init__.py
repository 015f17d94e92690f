"""Who accounts for whose forecast errors?"""
