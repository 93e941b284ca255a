"""Word classes that training makes itself: from an encoder's table, and from raw text."""
