"""How do a policy's effects change with its age?"""
