"""What a sweep leaves for people: its tables, its CSV files and its report."""
