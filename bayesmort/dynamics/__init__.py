"""How period factors move: densities, exact conditional draws and simulation."""
