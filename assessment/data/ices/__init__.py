"""Reading ICES's files: TAF tables, Lowestoft and SAM files, or an FLR stock."""
