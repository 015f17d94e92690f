"""How large are the direct and indirect effects, and who transmits?"""
