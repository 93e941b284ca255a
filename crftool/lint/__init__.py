"""Rules of thumb about data. They word warnings and errors, and change no reading."""
