"""The settings that the page can change."""
