"""Explain a problem that has no optimum. This is done once, after the method has ended."""
