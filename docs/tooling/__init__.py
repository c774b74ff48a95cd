"""What makes the manual. `generate.py` writes pages from the code, and `conf.py` has Sphinx build the site."""
