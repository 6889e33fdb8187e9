"""The former place of `clean_label`."""

from mwsdsp.reading.text.cells import clean_label

label = clean_label  # old name
