"""PSD, whitening, holes and inpainting."""
