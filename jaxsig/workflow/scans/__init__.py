"""The steps of a scan, from the parts above and those of a screen."""
