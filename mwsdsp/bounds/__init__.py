"""Proven upper bounds."""
