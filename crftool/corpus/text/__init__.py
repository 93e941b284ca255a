"""Running text: how it is cut into tokens and sentences, and how spans on it become labels."""
