"""The same problems, solved with what users would otherwise pick."""
