"""The last stage of reading, which tells the labels from the data and warns about what may be no data."""
