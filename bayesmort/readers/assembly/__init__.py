"""From a table of deaths or exposure and its layout, to the checked data of one population."""
