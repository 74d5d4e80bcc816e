"""The method of Liao et al.: the Chow-Liu tree, and the phase identifier that walks down it."""
