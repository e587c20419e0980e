"""How Lab Streaming Layer streams are used: by the rules for a file's channels."""
