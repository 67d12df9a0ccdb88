"""Metrics, JSON reports and plots."""
