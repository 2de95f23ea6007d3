"""From a table as it was delivered to one with a row for each subject and visit."""
