"""Public data sets whose files are bare arrays: `layouts` has the table of them."""
