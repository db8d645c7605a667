"""Apache Spark: its sessions, its reading of Parquet, and the rows that it picks of raw tables."""
