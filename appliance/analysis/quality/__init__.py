"""The one definition of a lead that is off, lost, railed, flat or noisy."""
