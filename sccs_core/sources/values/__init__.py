"""What a column of text means: days, codes and missing values."""
