"""All compiled code. Arrays in, arrays out; nothing here imports the rest of crftool."""
