"""What a scorer looks for in the traces: spindles, slow waves, eye movements and the rest."""
