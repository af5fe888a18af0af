"""Watches PID loops, and says what is wrong with each and what to do about it."""
