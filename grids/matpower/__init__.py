"""MATPOWER cases: reading .m and .mat files, and writing them."""
