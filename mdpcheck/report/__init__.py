"""Results as plots and documents. The terminal, HTML, Markdown and LaTeX all show the same blocks."""
