"""What the Snakemake rules call: their files, their triggers and their steps."""
