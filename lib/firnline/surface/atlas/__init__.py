"""Herzfeld's atlas of map sheets."""
