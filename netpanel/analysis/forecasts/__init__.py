"""What does the system predict, and how well?"""
