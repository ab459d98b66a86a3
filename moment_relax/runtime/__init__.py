"""What every part needs of the process: the clock, errors, files and compiled loops."""
