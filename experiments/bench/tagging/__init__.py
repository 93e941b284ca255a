"""make bench-tagging: this tree beside an earlier commit and the peers, taken in turn."""
