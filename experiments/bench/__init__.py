"""crftool beside CRF++, CRFsuite and Wapiti, on the same features, objective and cores."""
