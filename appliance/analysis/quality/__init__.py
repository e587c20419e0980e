"""Electrode quality: the rules that every analysis shares, and the `quality` analyzer."""
