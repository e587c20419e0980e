"""The live socket, which relays the recorder's feed to browsers."""
