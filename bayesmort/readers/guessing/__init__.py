"""What proposes the layout of a table of deaths or exposure, where the user gave none."""
