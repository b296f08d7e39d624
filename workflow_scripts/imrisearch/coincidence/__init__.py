"""Time slides, refinement, vetoes and the coherent score."""
