"""Time slides, pairs and the coherent score."""
