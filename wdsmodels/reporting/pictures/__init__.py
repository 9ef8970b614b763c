"""Maps and plots: as pictures, as GIS files, and as a page."""
