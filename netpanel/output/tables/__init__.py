"""Numbers become one table model, and that becomes text, HTML, LaTeX and the rest. Internal."""
