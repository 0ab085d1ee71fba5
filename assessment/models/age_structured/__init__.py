"""An age-structured model that takes the catches as known and fits indices and age samples."""
