"""All that only the files and pickles of earlier releases need."""
