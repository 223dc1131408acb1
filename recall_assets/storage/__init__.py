"""Where outputs live: whole files, and the store of fingerprinted outputs built on them."""
