"""WRF, through metgrid and real.exe."""
