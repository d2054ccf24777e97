"""Devices, chunks, hosts and resuming. Nothing here knows of statistics."""
