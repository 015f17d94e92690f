"""The numbers of a fit become the frames, rows and notes that users read. Internal."""
