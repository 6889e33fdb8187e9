"""The last stage: telling the labels from the data, and pointing out what is in doubt."""
