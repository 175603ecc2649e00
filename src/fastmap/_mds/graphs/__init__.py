"""Stress maps of graphs. Start reading at layout.py."""
