"""Bytes in; columns interned to ids."""
