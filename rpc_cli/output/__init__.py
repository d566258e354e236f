"""Tables, reports, plots and stored matrices, written whole or not at all."""
