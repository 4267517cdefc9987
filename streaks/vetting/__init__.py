"""Candidates in, verdicts out. Every rejection is made here."""
